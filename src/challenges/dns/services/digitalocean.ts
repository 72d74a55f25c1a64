import * as v from "valibot";
import { mapLimit } from "../../../support/concurrency.js";
import { batched } from "../batch.js";
import type { ServiceConfig } from "../config.js";
import { relativeName } from "../names.js";
import type { DnsService } from "../service.js";
import { unquoteTxt } from "../txt.js";
import { steadyPages } from "./record-sets.js";
import { bearer, hasStatus, queryOf, RestApi } from "./rest-api.js";
import { zonesOf } from "./zones.js";

const Domain = v.object({ domain: v.object({ name: v.string() }) });
const Records = v.object({
  domain_records: v.array(v.object({ id: v.number(), name: v.string(), data: v.string() })),
  links: v.nullish(v.object({ pages: v.nullish(v.object({ next: v.nullish(v.string()) })) })),
});

const NAMES_AT_ONCE = 8;

/** Each value is a record of its own. The service takes duplicates, so a value is looked for before it is added. */
export function createService(config: ServiceConfig): DnsService {
  const { ttl = 60 } = config.settings;
  const login = bearer(config.require("apiToken"));
  const api = new RestApi(config, {
    endpoint: "https://api.digitalocean.com",
    login: () => login,
    permission: "is valid, and may read, create and delete domain records",
    // At most 250 requests in any minute.
    rate: { perSecond: 2, burst: 130 },
  });
  const zones = zonesOf({
    description: api.description,
    find: async (name, options) =>
      (await api.find(Domain, { path: ["v2", "domains", name] }, options)) ? [{ id: name }] : [],
  });

  return {
    ...zones.service,
    ...batched({
      // There is no batch request, but many names can share one listing, and requests are what is scarce.
      maxNames: 100,
      async apply(zone, changes, options) {
        const path = ["v2", "domains", (await zones.get(zone, options)).id, "records"];
        // The filter takes the full name, although records carry relative ones.
        const query = { type: "TXT", name: changes.length === 1 ? changes[0].name : undefined, per_page: 200 };
        const pages = await steadyPages(api.description, options, () =>
          api.pages(Records, { path, query, next: ({ links }) => queryOf(links?.pages?.next) }, options),
        );
        const all = pages.flatMap((page) => page.domain_records);
        await mapLimit(changes, NAMES_AT_ONCE, async ({ name: fullName, add, remove }) => {
          const name = relativeName({ name: fullName, zone });
          const existing = all.filter((record) => record.name.toLowerCase() === name);
          for (const data of add.filter((value) => !existing.some((record) => unquoteTxt(record.data) === value))) {
            // Sending it twice may leave a duplicate, which is harmless and goes with the original.
            await api.send({ method: "POST", path, json: { type: "TXT", name, data, ttl }, idempotent: true }, options);
          }
          for (const { id } of existing.filter(({ data }) => remove.includes(unquoteTxt(data)))) {
            await api.send({ method: "DELETE", path: [...path, String(id)], tolerate: hasStatus(404) }, options);
          }
        });
        return undefined;
      },
    }),
  };
}
