// Every setting of every DNS service. The library's options and the DnsProvider resource are derived from this table.
import { invalidInput } from "../../errors/index.js";
import { quote } from "../../support/text.js";
import { canonicalName, formatServer, isRecordName, normalizeZone, parseServer } from "./names.js";
import { PROPAGATION_CHECKS } from "./service.js";

export type Setting = { readonly doc: string } & (
  | { readonly kind: "text" | "list"; readonly normalize?: (text: string) => string }
  | { readonly kind: "choice"; readonly values: readonly string[] }
  | { readonly kind: "integer"; readonly min: number; readonly max: number }
  | { readonly kind: "credential" | "boolean" | "duration" }
);

const TSIG_ALGORITHMS = ["hmac-sha1", "hmac-sha224", "hmac-sha256", "hmac-sha384", "hmac-sha512"];

export function normalizeTsigAlgorithm(text: string): string {
  const algorithm = canonicalName(text);
  if (TSIG_ALGORITHMS.includes(algorithm)) return algorithm;
  throw invalidInput(`${quote(text)} is not a supported TSIG algorithm`, `Use one of ${TSIG_ALGORITHMS.join(", ")}.`);
}

export function normalizeTsigKeyName(text: string): string {
  const name = canonicalName(text);
  if (isRecordName(name)) return name;
  // The value is not shown: the usual mistake is to put the secret here.
  throw invalidInput("the value is not the name of a TSIG key", "Give the name here, and the secret in tsigSecret.");
}

/** The settings of all services. */
export const COMMON_SETTINGS = {
  zones: {
    kind: "list",
    normalize: normalizeZone,
    doc: "The zones to use this provider for. Without this, it takes every zone that the service has.",
  },
  resolvers: {
    kind: "list",
    normalize: (text) => formatServer(parseServer(text)),
    doc: "DNS servers, as `host` or `host:port`, that get every look-up, propagation checks included. Without this, the system's resolvers find the zone and its own name servers are checked.",
  },
  ignoreCnames: {
    kind: "boolean",
    doc: "Write at the challenge name even if it is a CNAME, as every name is under a wildcard CNAME.",
  },
  propagationCheck: {
    kind: "choice",
    values: PROPAGATION_CHECKS,
    doc: "Who must serve a record before the CA is told. The default is `resolvers` when those are set, otherwise `authoritative`.",
  },
  propagationTimeout: { kind: "duration", doc: "How long to wait for a record to be served. The default is `5m`." },
  propagationDelay: {
    kind: "duration",
    doc: "A further wait after the check, for name servers that cannot be seen from here.",
  },
  pollingInterval: {
    kind: "duration",
    doc: "The longest pause between two propagation checks. The default is `2s`; the first pauses are far shorter.",
  },
} as const satisfies Record<string, Setting>;

/** The settings that only some services use. The catalog says which. */
export const SERVICE_SETTINGS = {
  ttl: { kind: "integer", min: 0, max: 86_400, doc: "The TTL of a new record, in seconds. The default is 60." },
  nameserver: {
    kind: "text",
    normalize(text) {
      parseServer(text);
      return text;
    },
    doc: "The primary name server, as `host` or `host:port`.",
  },
  port: { kind: "integer", min: 1, max: 65_535, doc: "The port, if `nameserver` has none. The default is 53." },
  transport: {
    kind: "choice",
    values: ["udp", "tcp"],
    doc: "How updates are sent. The default, `udp`, falls back to TCP.",
  },
  tsigKey: { kind: "text", normalize: normalizeTsigKeyName, doc: "The name of the TSIG key." },
  tsigSecret: { kind: "credential", doc: "The TSIG secret, in base64." },
  tsigAlgorithm: {
    kind: "text",
    normalize: normalizeTsigAlgorithm,
    doc: "The TSIG algorithm, from `hmac-sha1` to `hmac-sha512`. The default is `hmac-sha256`.",
  },
  tsigKeyFile: { kind: "text", doc: "The path of a key file, as `tsig-keygen` writes it." },
} as const satisfies Record<string, Setting>;

export const SETTINGS = { ...COMMON_SETTINGS, ...SERVICE_SETTINGS };
export type SettingName = keyof typeof SETTINGS;

type ValueOf<S extends Setting> = S extends { readonly values: readonly (infer V)[] }
  ? V
  : S["kind"] extends "list"
    ? readonly string[]
    : S["kind"] extends "integer"
      ? number
      : S["kind"] extends "boolean"
        ? boolean
        : string;

/** A credential is `env:NAME`, `file:PATH` or a literal. A duration is written like `90s`. */
export type DnsSettings = { readonly [Name in SettingName]?: ValueOf<(typeof SETTINGS)[Name]> };
