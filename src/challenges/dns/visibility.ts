// Whether the CA would see a record, as far as a provider's settings let us tell.
import { isCertwrightError, toCertwrightError } from "../../errors/index.js";
import { MINUTE, SECOND } from "../../support/duration.js";
import { sleep, throwIfAborted } from "../../support/wait.js";
import { awaitPropagation, valuesAt } from "./propagation.js";
import type { NameServer } from "./resolver.js";
import { resolverOf, type Route } from "./routing.js";
import type { DnsCallOptions, DnsProvider, TxtRecord } from "./service.js";

/** Time kept back for the CA to validate the names that did propagate, and for saying which did not. */
const DEADLINE_SHARE = 0.9;

/** One wait for all of an order's records in a zone. The result has an error for each that did not appear. */
export async function waitInZone(
  { provider, zone }: Route,
  records: readonly TxtRecord[],
  { signal, report, deadline: finalDeadline }: DnsCallOptions,
): Promise<Map<TxtRecord, Error>> {
  const { propagationTimeoutMs = 5 * MINUTE, propagationDelayMs = 0, pollingIntervalMs = 2 * SECOND } = provider;
  const timeLeft = (): number => Math.max(0, (finalDeadline - Date.now()) * DEADLINE_SHARE);
  const options = { signal, report, deadline: Date.now() + Math.min(propagationTimeoutMs, timeLeft()) };
  let failures = new Map<TxtRecord, Error>();
  if (provider.propagationCheck !== "none") {
    try {
      const servers = await witnessesOf(provider, zone, options);
      failures = await awaitPropagation(records, { ...options, servers, maxPauseMs: pollingIntervalMs });
    } catch (error) {
      throwIfAborted(signal);
      return new Map(records.map((record) => [record, toCertwrightError(error)]));
    }
  }
  if (propagationDelayMs > 0 && failures.size < records.length) {
    await sleep(Math.min(propagationDelayMs, timeLeft()), signal);
  }
  return failures;
}

/** True only if every server that counts says so. */
export async function isAbsent(
  providers: readonly DnsProvider[],
  record: Pick<TxtRecord, "name" | "value">,
  options: DnsCallOptions,
): Promise<boolean> {
  try {
    for (const provider of providers) {
      const { name, zone } = await resolverOf(provider).locate(record.name, !provider.ignoreCnames, options);
      const servers = await witnessesOf(provider, zone, options);
      const served = await Promise.all(servers.map((server) => valuesAt(server, name, options)));
      if (served.flat().includes(record.value)) return false;
    }
    return true;
  } catch (error) {
    return isCertwrightError(error, "DNS_CNAME_LOOP");
  }
}

async function witnessesOf(
  provider: DnsProvider,
  zone: string | undefined,
  options: DnsCallOptions,
): Promise<NameServer[]> {
  const check = provider.propagationCheck ?? (provider.resolvers?.length ? "resolvers" : "authoritative");
  const resolver = resolverOf(provider);
  return check === "authoritative" && zone !== undefined ? resolver.nameServersOf(zone, options) : resolver.resolvers;
}
