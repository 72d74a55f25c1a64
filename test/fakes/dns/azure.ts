import { type ApiReply, check, pageOf, startApi, ZONE } from "./api.js";
import { inPieces } from "./name-server.js";

const failure = (status: number, code: string): ApiReply => [status, { error: { code, message: code } }];

export async function startAzureDns({ privateZone = false } = {}) {
  const [collection, version, ttlKey, recordsKey] = privateZone
    ? ["privateDnsZones", "2024-06-01", "ttl", "txtRecords"]
    : ["dnszones", "2018-05-01", "TTL", "TXTRecords"];
  const idOf = (name: string) =>
    `/subscriptions/sub/resourceGroups/net/providers/Microsoft.Network/${collection}/${name}`;
  const zones = ["a.test", "b.test", ZONE].map((name) => ({ id: idOf(name), name }));
  const api = await startApi({
    throttled: [429, failure(429, "TooManyRequests")[1], { "retry-after": "0" }],
    handle({ method, path, query, headers, body }, { records, secret, url }) {
      if (headers.authorization !== `Bearer ${secret}`) return failure(401, "InvalidAuthenticationToken");
      if (path === "/subscriptions") return [200, { value: [{ subscriptionId: "empty" }, { subscriptionId: "sub" }] }];
      if (path.startsWith("/subscriptions/empty/providers/")) return [200, { value: [] }];
      const is = (wanted: string) => path.toLowerCase() === wanted.toLowerCase();
      if (is(`/subscriptions/sub/providers/Microsoft.Network/${collection}`)) {
        const { items, number, hasMore } = pageOf(zones, query.$skipToken);
        return [
          200,
          { value: items, nextLink: hasMore ? `${url}${path}?api-version=${version}&$skipToken=${number + 1}` : null },
        ];
      }
      check(query["api-version"] === version, "api-version");
      if (is(idOf(ZONE))) return [200, zones[2]];
      const relative = path.split("/").pop()!;
      if (!is(`${idOf(ZONE)}/TXT/${relative}`)) return failure(404, "ResourceNotFound");

      const name = relative === "@" ? ZONE : `${relative}.${ZONE}`;
      const set = records.get(name);
      if (method === "GET") {
        if (set === undefined) return failure(404, "NotFound");
        const entries = set.values.map((value) => ({ value: inPieces(value) }));
        return [
          200,
          {
            etag: set.etag,
            properties: { fqdn: `${name}.`, metadata: { team: "net" }, [ttlKey]: set.ttl, [recordsKey]: entries },
          },
        ];
      }
      const { "if-match": etag, "if-none-match": absent } = headers;
      check(etag ?? absent, "an unconditional write");
      if (method === "DELETE" && set === undefined) return [204];
      if (etag ? etag !== set?.etag : set) return failure(412, "PreconditionFailed");
      const { properties = {} } = JSON.parse(body || "{}");
      const entries: { value: string[] }[] = properties[recordsKey] ?? [];
      check(method === "DELETE" || (properties[ttlKey] >= 1 && (!set || properties.metadata)), "TTL or metadata");
      check(entries.length <= 20 && entries.every(({ value }) => value.every(({ length }) => length <= 255)), "size");
      records.put(
        name,
        entries.map(({ value }) => value.join("")),
        properties[ttlKey],
      );
      return [set ? 200 : 201, {}];
    },
  });
  const options = { type: "azure", endpoint: api.url, accessToken: "env:TOKEN" };
  const env = { ARM_SUBSCRIPTION_ID: "sub", AZURE_PRIVATE_ZONE: String(privateZone), TOKEN: api.secret };
  return { ...api, options, env, credential: "TOKEN" };
}
