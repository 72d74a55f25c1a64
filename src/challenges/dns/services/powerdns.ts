import * as v from "valibot";
import { batched, type Changes } from "../batch.js";
import type { ServiceConfig } from "../config.js";
import { canonicalName } from "../names.js";
import type { DnsCallOptions, DnsService } from "../service.js";
import { quoteTxt, unquoteTxt } from "../txt.js";
import { changedSet, CONTENDED, untilUncontended, type ValueFormat } from "./record-sets.js";
import { RestApi } from "./rest-api.js";
import { zonesOf } from "./zones.js";

const ZoneList = v.array(v.object({ id: v.string(), name: v.string(), kind: v.string() }));
const Entry = v.object({ content: v.string(), disabled: v.boolean() });
const Zone = v.object({
  rrsets: v.array(v.object({ name: v.string(), type: v.string(), ttl: v.number(), records: v.array(Entry) })),
});

const FORMAT: ValueFormat<v.InferOutput<typeof Entry>> = {
  // A disabled record is not served, so it is never one of ours.
  read: ({ content, disabled }) => (disabled ? "" : unquoteTxt(content)),
  write: (value) => ({ content: quoteTxt(value), disabled: false }),
};
const MAX_ZONE_BYTES = 64 * 1024 * 1024;

/**
 * The PowerDNS Authoritative HTTP API. It replaces whole sets and has no conditional write, so each change is read back
 * and repeated if it was lost. That narrows the race with a writer on another machine, but cannot close it.
 */
export function createService(config: ServiceConfig): DnsService {
  const { serverId = "localhost", ttl = 60 } = config.settings;
  const login = { "x-api-key": config.require("apiKey") };
  const api = new RestApi(config, { login: () => login, permission: "is the server's api-key" });
  const root = ["api", "v1", "servers", serverId, "zones"];
  const zones = zonesOf({
    description: api.description,
    async find(name, options) {
      const request = { path: root, query: { zone: `${name}.`, dnssec: false }, maxBytes: MAX_ZONE_BYTES };
      const found = await api.read(ZoneList, request, options);
      return found.filter(
        (zone) => canonicalName(zone.name) === name && !/^(slave|secondary|consumer)$/i.test(zone.kind),
      );
    },
  });

  async function pendingSets(path: string[], changes: Changes, options: DnsCallOptions): Promise<object[]> {
    // The whole zone, because some versions leave disabled records out of a filtered reply, and we would drop those.
    const { rrsets } = await api.read(Zone, { path, maxBytes: MAX_ZONE_BYTES }, options);
    const sets = new Map(rrsets.filter(({ type }) => type === "TXT").map((set) => [canonicalName(set.name), set]));
    return changes.flatMap((change) => {
      const set = sets.get(change.name);
      const records = changedSet(set?.records ?? [], change, FORMAT);
      // Replacing with no records removes the set but, unlike DELETE, keeps its comments.
      return records
        ? { name: `${change.name}.`, type: "TXT", changetype: "REPLACE", ttl: set?.ttl ?? ttl, records }
        : [];
    });
  }

  return {
    ...zones.service,
    ...batched({
      maxNames: 100,
      async apply(zone, changes, options) {
        const { id, kind } = await zones.get(zone, options);
        const path = [...root, id];
        await untilUncontended(api.description, options, async () => {
          const rrsets = await pendingSets(path, changes, options);
          if (rrsets.length === 0) return undefined;
          await api.send({ method: "PATCH", path, json: { rrsets } }, options);
          return (await pendingSets(path, changes, options)).length === 0 ? undefined : CONTENDED;
        });
        if (/^(master|primary)$/i.test(kind) && changes.some(({ add }) => add.length > 0)) {
          // This only hastens the secondaries. Whether they have the record is checked in any case.
          await api.send({ method: "PUT", path: [...path, "notify"], tolerate: () => true }, options);
        }
        return undefined;
      },
    }),
  };
}
