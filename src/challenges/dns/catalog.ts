// To add a DNS service, write its file in services/ and list it here. This file is loaded at every start: keep it light.
import type { ServiceConfig } from "./config.js";
import type { DnsService } from "./service.js";
import type { DnsSettings, SettingName } from "./settings.js";

/** For each setting, the variables that fill it when it is unset. The first that is set counts. */
export type Variables = Readonly<Partial<Record<SettingName, readonly string[]>>>;

export interface CatalogEntry {
  readonly title: string;
  /** What lego and terraform-provider-acme call it, or once did. */
  readonly legoNames: readonly string[];
  /** A service takes the common settings and exactly those listed here. */
  readonly variables: Variables;
  /** Ways to log in that exclude each other. Once a setting of one is given, the others' variables are not read. */
  readonly logins?: readonly (readonly SettingName[])[];
  readonly load: () => Promise<{ createService(config: ServiceConfig): DnsService | Promise<DnsService> }>;
}

const prefixed = (prefixes: readonly string[], name: string): string[] => prefixes.map((each) => `${each}_${name}`);

const timing = (...prefixes: string[]): Variables => ({
  propagationTimeout: prefixed(prefixes, "PROPAGATION_TIMEOUT"),
  pollingInterval: prefixed(prefixes, "POLLING_INTERVAL"),
});
const tuning = (...prefixes: string[]): Variables => ({ ttl: prefixed(prefixes, "TTL"), ...timing(...prefixes) });

const RFC2136 = ["DNSUPDATE", "RFC2136"];

const COMMON_VARIABLES: Variables = {
  zones: [],
  resolvers: ["CERTWRIGHT_DNS_RESOLVERS", "LEGO_DNS_RESOLVERS"],
  ignoreCnames: ["LEGO_DISABLE_CNAME_SUPPORT"],
  propagationCheck: [],
  propagationTimeout: [],
  propagationDelay: [],
  pollingInterval: [],
};

const catalog = {
  rfc2136: {
    title: "RFC 2136",
    legoNames: ["dnsupdate", "rfc2136"],
    variables: {
      nameserver: [...prefixed(RFC2136, "NAMESERVER"), "DNS_UPDATE_SERVER"],
      port: ["DNS_UPDATE_PORT"],
      transport: ["DNS_UPDATE_TRANSPORT"],
      tsigKey: [...prefixed(RFC2136, "TSIG_KEY"), "DNS_UPDATE_KEYNAME"],
      tsigSecret: [...prefixed(RFC2136, "TSIG_SECRET"), "DNS_UPDATE_KEYSECRET"],
      tsigAlgorithm: [...prefixed(RFC2136, "TSIG_ALGORITHM"), "DNS_UPDATE_KEYALGORITHM"],
      tsigKeyFile: prefixed(RFC2136, "TSIG_FILE"),
      zones: prefixed(RFC2136, "ZONES"),
      ...tuning(...RFC2136),
    },
    logins: [["tsigSecret", "tsigAlgorithm"], ["tsigKeyFile"]],
    load: () => import("./services/rfc2136.js"),
  },
} satisfies Record<string, CatalogEntry>;

export type DnsProviderType = keyof typeof catalog;
export type DnsProviderOptions = DnsSettings & { readonly type: DnsProviderType };

export const DNS_SERVICES: Readonly<Record<DnsProviderType, CatalogEntry>> = catalog;
export const DNS_PROVIDER_TYPES = Object.keys(catalog) as DnsProviderType[];

/** The settings that a type takes, each with its lego and Terraform variables. */
export function variablesOf(type: DnsProviderType): Variables {
  return { ...COMMON_VARIABLES, ...DNS_SERVICES[type].variables };
}

export type Refusal = readonly [setting: string, problem: string, remedy: string];

/** What is wrong with giving these settings together. */
export function refusalsOf(type: DnsProviderType, given: readonly string[]): Refusal[] {
  const taken = Object.keys(variablesOf(type));
  const refusals = given
    .filter((name) => !taken.includes(name))
    .map((name): Refusal => [
      name,
      `the type ${type} does not use it`,
      `Remove it. This type takes ${taken.join(", ")}.`,
    ]);
  const [first, second] = (DNS_SERVICES[type].logins ?? []).flatMap(
    (login) => login.find((name) => given.includes(name)) ?? [],
  );
  if (first && second) refusals.push([second, `${first} is set as well`, "Keep one way to log in."]);
  return refusals;
}
