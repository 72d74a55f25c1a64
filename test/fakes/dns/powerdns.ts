// The rig's PowerDNS is older than EXTEND and PRUNE. This fake has those, and refuses to replace a set.
import { check, quoted, startApi, unquoted, ZONE } from "./api.js";

export async function startNewPowerDns() {
  const api = await startApi({
    throttled: [503, "Service Unavailable"],
    handle({ line, query, headers, body }, { records, secret }) {
      if (headers["x-api-key"] !== secret) return [401, "Unauthorized"];
      const route = line.replace("/api/v1/servers/localhost/", "");
      if (route === "GET zones")
        return [200, query.zone === `${ZONE}.` ? [{ id: `${ZONE}.`, name: `${ZONE}.`, kind: "Master" }] : []];
      if (route === `PUT zones/${ZONE}./notify`) return [200, { result: "Notification queued" }];
      if (route === `GET zones/${ZONE}.`) {
        const rrsets = [...records].map(([name, { ttl, values }]) => ({
          name: `${name}.`,
          type: "TXT",
          ttl,
          records: values.map((value) => ({ content: quoted(value), disabled: false })),
        }));
        return [200, { rrsets }];
      }
      check(route === `PATCH zones/${ZONE}.`, "no such route");
      for (const { name: dotted, changetype, ttl, records: given } of JSON.parse(body).rrsets) {
        const [name, value] = [dotted.slice(0, -1), unquoted(given[0].content)];
        check(["EXTEND", "PRUNE"].includes(changetype) && given.length === 1, "not a single value");
        check(ttl === (records.get(name)?.ttl ?? ttl), "the TTL differs from the set's");
        records.drop(name, value);
        if (changetype === "EXTEND") records.add(name, value, ttl);
      }
      return [204];
    },
  });
  return {
    ...api,
    options: { type: "powerdns" },
    env: { PDNS_API_URL: api.url, PDNS_API_KEY: api.secret },
    credential: "PDNS_API_KEY",
  };
}
