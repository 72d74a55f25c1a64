import { type ApiReply, check, pageOf, quoted, RecordIds, startApi, unquoted, ZONE } from "./api.js";

const failure = (status: number, code: number, message: string): ApiReply => [
  status,
  { success: false, errors: [{ code, message }], result: null },
];
const ok = (result: unknown): ApiReply => [200, { success: true, errors: [], result }];

function list(all: object[], page?: string): ApiReply {
  const { items, number, pages } = pageOf(all, page);
  return [200, { success: true, errors: [], result: items, result_info: { page: number, total_pages: pages } }];
}

// Other accounts have claimed the name too, so the zone that is served is on the second page.
const ZONES = ["pending", "moved", "active"].map((status) => ({ id: status, name: ZONE, status }));

export async function startCloudflare() {
  const ids = new RecordIds();
  const api = await startApi({
    throttled: [
      429,
      failure(429, 971, "Please wait and consider throttling your request speed")[1],
      { "retry-after": "0" },
    ],
    handle({ line, query, headers, body }, { records, secret }) {
      const byKey = headers["x-auth-email"] === "ops@example.com" && headers["x-auth-key"] === secret;
      const mayRead = line.startsWith("GET") && headers.authorization === `Bearer zone-${secret}`;
      if (!byKey && !mayRead && headers.authorization !== `Bearer ${secret}`)
        return failure(403, 10000, "Authentication error");
      const route = line.replace(" /client/v4/", " ");
      // Old records come back without quotes.
      const shown = (name: string, value: string) => ({
        id: String(ids.of(name, value)),
        name,
        content: value.includes('"') || value > "M" ? quoted(value) : value,
      });
      if (route === "GET zones")
        return list(
          ZONES.filter(({ name }) => name === query.name),
          query.page,
        );
      if (route === "GET zones/active") return ok(ZONES[2]);
      if (route === "GET zones/active/dns_records") {
        check(query.type === "TXT" && query.name, "an unfiltered list");
        return list(
          records.valuesAt(query.name).map((value) => shown(query.name!, value)),
          query.page,
        );
      }
      if (route === "POST zones/active/dns_records") {
        const { type, name: given, content, ttl } = JSON.parse(body);
        check(type === "TXT" && (ttl === 1 || ttl >= 60), "type or ttl");
        const [name, value] = [given.endsWith(ZONE) ? given : `${given}.${ZONE}`, unquoted(content)];
        if (records.valuesAt(name).includes(value)) return failure(400, 81058, "An identical record already exists.");
        records.add(name, value, ttl);
        return ok(shown(name, value));
      }
      const id = /^DELETE zones\/active\/dns_records\/(\d+)$/.exec(route)?.[1];
      if (id === undefined) return failure(404, 7003, "Could not route");
      return ids.drop(id, records) ? ok({ id }) : failure(404, 81044, "Record does not exist.");
    },
  });
  const env = { CLOUDFLARE_BASE_URL: `${api.url}/client/v4`, CLOUDFLARE_API_TOKEN: api.secret };
  return { ...api, options: { type: "cloudflare" }, env, credential: "CLOUDFLARE_API_TOKEN" };
}
