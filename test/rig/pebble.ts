import { randomBytes } from "node:crypto";
import { startBind } from "./bind.js";
import { httpOk, loopbackTls, type TlsIdentity } from "./http.js";
import { freePort } from "./ports.js";
import { type Daemon, retryOnBusyPort, startDaemon } from "./process.js";
import { tempDir, writeFiles } from "./temp.js";
import { tool } from "./tools/index.js";

export interface PebbleOptions {
  /** The server that answers its look-ups. Without one it gets a BIND of its own, which serves http-01. */
  readonly dns?: { readonly address: string };
  /** Lifetimes in seconds. Pebble picks at random for an order that names none. @default { default: 90 days } */
  readonly profiles?: Readonly<Record<string, number>>;
  /** Demands external account binding, with the credentials in `eab`. */
  readonly eab?: boolean;
  /** How many more roots offer an alternate chain. */
  readonly alternates?: number;
  /** Pebble's own defaults: refused nonces, reused authorizations, slow validation and `Retry-After`. */
  readonly noisy?: boolean;
  /** Passes every challenge without looking. */
  readonly alwaysValid?: boolean;
  /** More `PEBBLE_*` variables. */
  readonly env?: Readonly<Record<string, string>>;
  /** More keys for its configuration, such as `domainBlocklist` or `retryAfter`. */
  readonly config?: Readonly<Record<string, unknown>>;
}

export interface PebbleCounts {
  readonly requests: number;
  /** Requests that carry a signature. */
  readonly signed: number;
  readonly orders: number;
  readonly issued: number;
  /** Requests to revoke, granted or not. */
  readonly revocations: number;
}

export interface Pebble extends Daemon {
  readonly directory: string;
  /** PEM that vouches for Pebble's own HTTPS. It is not the issuing root. */
  readonly caBundle: string;
  readonly caBundlePath: string;
  readonly tls: TlsIdentity;
  /** Where it validates http-01 and tls-alpn-01. */
  readonly httpPort: number;
  readonly tlsPort: number;
  readonly eab: { readonly keyId: string; readonly hmacKey: string };
  /** The issuing roots as PEM: that of the default chain, then the alternates. */
  readonly roots: readonly string[];
  readonly root: string;
  readonly managementUrl: string;
  /** Totals since it started or, given an earlier reading, since then. */
  readonly counts: (since?: PebbleCounts) => PebbleCounts;
  readonly certificateStatus: (serial: string) => Promise<{ Status: "Valid" | "Revoked"; Reason?: number }>;
  /** Sets the renewal window of a certificate. A string is served as it is. */
  readonly setRenewalInfo: (certificatePem: string, reply: string | object) => Promise<void>;
}

const QUIET = { PEBBLE_VA_NOSLEEP: "1", PEBBLE_WFE_NONCEREJECT: "0", PEBBLE_AUTHZREUSE: "0" };

function countIn(log: string, since?: PebbleCounts): PebbleCounts {
  const count = (name: keyof PebbleCounts, line: RegExp) => (log.match(line)?.length ?? 0) - (since?.[name] ?? 0);
  return {
    requests: count("requests", /-> calling handler\(\)/g),
    signed: count("signed", /POST \S+ -> calling handler\(\)/g),
    orders: count("orders", /Added order /g),
    issued: count("issued", /Issued certificate serial/g),
    revocations: count("revocations", /POST \/revoke-cert -> calling handler\(\)/g),
  };
}

function settings({ profiles = { default: 90 * 86_400 }, noisy }: PebbleOptions): object {
  const described = Object.entries(profiles).map(([name, validityPeriod]): [string, object] => [
    name,
    { description: `Valid for ${validityPeriod} seconds`, validityPeriod },
  ]);
  return {
    keyAlgorithm: "ecdsa",
    profiles: Object.fromEntries(described),
    retryAfter: noisy ? { authz: 3, order: 5 } : { authz: 0, order: 0 },
  };
}

export async function startPebble(options: PebbleOptions = {}): Promise<Pebble> {
  const { alternates = 0 } = options;
  const [pebble, tls] = await Promise.all([tool("pebble"), loopbackTls()]);
  const ownDns = options.dns ? undefined : await startBind();
  const dns = (options.dns ?? ownDns)!;
  const eab = { keyId: "test-key", hmacKey: randomBytes(32).toString("base64url") };
  const env = {
    ...(options.noisy ? {} : QUIET),
    ...(options.alwaysValid ? { PEBBLE_VA_ALWAYS_VALID: "1" } : {}),
    PEBBLE_ALTERNATE_ROOTS: String(alternates),
    // Pebble 2.10.3 takes two locks in opposite orders, and under concurrent orders can deadlock on several threads.
    GOMAXPROCS: "1",
    GODEBUG: "asyncpreemptoff=1",
    ...options.env,
  };

  return retryOnBusyPort(async () => {
    const [port, management, httpPort, tlsPort] = await Promise.all([freePort(), freePort(), freePort(), freePort()]);
    const config = {
      listenAddress: `127.0.0.1:${port}`,
      managementListenAddress: `127.0.0.1:${management}`,
      certificate: tls.certPath,
      privateKey: tls.keyPath,
      httpPort,
      tlsPort,
      externalAccountBindingRequired: options.eab ?? false,
      externalAccountMACKeys: { [eab.keyId]: eab.hmacKey },
      ...settings(options),
      ...options.config,
    };
    const cwd = tempDir("pebble");
    writeFiles(cwd, { "pebble.json": JSON.stringify({ pebble: config }) });

    const directory = `https://127.0.0.1:${port}/dir`;
    const managementUrl = `https://127.0.0.1:${management}`;
    const manage = (path: string, body?: string) =>
      httpOk(managementUrl + path, { ca: tls.cert, method: body === undefined ? "GET" : "POST", body });
    const ready = async () => Boolean((await manage("/roots/0")) && (await httpOk(directory, { ca: tls.cert })));
    const daemon = await startDaemon(pebble, ["-config", "pebble.json", "-dnsserver", dns.address], {
      cwd,
      env,
      ready,
    });
    const roots = await Promise.all(Array.from({ length: alternates + 1 }, (_, index) => manage(`/roots/${index}`)));
    const startUp = daemon.log().length;

    return {
      ...daemon,
      stop: async () => void (await Promise.all([daemon.stop(), ownDns?.stop()])),
      directory,
      caBundle: tls.cert,
      caBundlePath: tls.certPath,
      tls,
      httpPort,
      tlsPort,
      eab,
      roots,
      root: roots[0]!,
      managementUrl,
      counts: (since) => countIn(daemon.log().slice(startUp), since),
      certificateStatus: async (serial) => JSON.parse(await manage(`/cert-status-by-serial/${serial}`)),
      setRenewalInfo: async (Certificate, reply) => {
        const ARIResponse = typeof reply === "string" ? reply : JSON.stringify(reply);
        await manage("/set-renewal-info/", JSON.stringify({ Certificate, ARIResponse }));
      },
    };
  });
}
