import { createHash } from "node:crypto";
import { shared } from "../../support/concurrency.js";
import { type Context, createContext } from "../../support/context.js";
import { parseDuration } from "../../support/duration.js";
import { canonicalJson } from "../../support/json.js";
import { DNS_SERVICES, type DnsProviderOptions } from "./catalog.js";
import { readConfig } from "./config.js";
import type { DnsProvider } from "./service.js";

const providers = new Map<string, Promise<DnsProvider>>();

/**
 * A provider for one of the built-in DNS services. What `options` leaves out comes from the service's usual variables.
 * Equal settings give the same provider, so that concurrent certificates share its look-ups, logins and requests.
 *
 * @example
 * const provider = await createDnsProvider({ type: "rfc2136", nameserver: "ns1.example.com" });
 * const solver = createDnsSolver({ providers: [provider] });
 */
export async function createDnsProvider(
  options: DnsProviderOptions,
  context: Partial<Context> = {},
): Promise<DnsProvider> {
  const { env, projectDir } = createContext(context);
  const config = await readConfig(options, { env, projectDir });
  const { settings } = config;
  // The whole environment counts, since vendors' libraries and scripts read variables that we do not know.
  const identity = canonicalJson([options.type, settings, projectDir, { ...env }]);
  const ms = (text: string | undefined): number | undefined => (text === undefined ? undefined : parseDuration(text));
  return shared(providers, createHash("sha256").update(identity).digest("hex"), async () => ({
    service: await (await DNS_SERVICES[options.type].load()).createService(config),
    zones: settings.zones,
    resolvers: settings.resolvers,
    ignoreCnames: settings.ignoreCnames,
    // The name servers of a private zone cannot be asked directly.
    propagationCheck: settings.propagationCheck ?? (settings.privateZone ? "resolvers" : undefined),
    propagationTimeoutMs: ms(settings.propagationTimeout),
    propagationDelayMs: ms(settings.propagationDelay),
    pollingIntervalMs: ms(settings.pollingInterval),
  }));
}
