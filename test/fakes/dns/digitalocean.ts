import { type ApiReply, check, pageOf, RecordIds, startApi, ZONE } from "./api.js";

const NOT_FOUND: ApiReply = [404, { id: "not_found", message: "The resource you requested could not be found." }];

export async function startDigitalOcean() {
  const ids = new RecordIds();
  const api = await startApi({
    throttled: [429, { id: "too_many_requests", message: "API Rate limit exceeded." }, { "retry-after": "0" }],
    handle({ line, path, query, headers, body }, { records, secret, url }) {
      if (headers.authorization !== `Bearer ${secret}`)
        return [401, { id: "unauthorized", message: "Unable to authenticate you." }];
      const route = line.replace(`/v2/domains/${ZONE}`, "zone");
      if (route === "GET zone") return [200, { domain: { name: ZONE, ttl: 1800 } }];
      if (route === "GET zone/records") {
        check(query.type === "TXT" && Number(query.per_page) <= 200, "type or per_page");
        const all = (query.name ? [query.name] : [...records.keys()]).flatMap((name) =>
          records
            .valuesAt(name)
            .map((data) => ({ id: ids.of(name, data), type: "TXT", name: name.replace(`.${ZONE}`, ""), data })),
        );
        const { items: domain_records, number, hasMore } = pageOf(all, query.page);
        const next = `${url}${path}?${new URLSearchParams({ ...query, page: String(number + 1) })}`;
        return [200, { domain_records, links: hasMore ? { pages: { next } } : {} }];
      }
      if (route === "POST zone/records") {
        const { type, name, data, ttl } = JSON.parse(body);
        check(type === "TXT" && ttl >= 30, "type or ttl");
        // Nothing is checked for duplicates, and quotes would become part of the value.
        records.add(name === "@" ? ZONE : `${name}.${ZONE}`, data, ttl);
        return [201, { domain_record: { type, name, data } }];
      }
      return ids.drop(/^DELETE zone\/records\/(\d+)$/.exec(route)?.[1], records) ? [204] : NOT_FOUND;
    },
  });
  return {
    ...api,
    options: { type: "digitalocean" },
    env: { DO_API_URL: api.url, DO_AUTH_TOKEN: api.secret },
    credential: "DO_AUTH_TOKEN",
  };
}
