import { type ApiReply, quoted, startApi, unquoted, ZONE } from "./api.js";

const failure = (status: number, code: string, message = code): ApiReply => [status, { error: { code, message } }];

/** A write that would change nothing fails here, since the API leaves its result unspecified. */
export async function startHetzner() {
  const actions: (() => object)[] = [];
  const api = await startApi({
    throttled: failure(429, "rate_limit_exceeded"),
    handle({ line, headers, body }, { records, secret }) {
      if (headers.authorization !== `Bearer ${secret}`) return failure(401, "unauthorized", "unable to authenticate");
      if (line === `GET /v1/zones/${ZONE}`) return [200, { zone: { id: 42, name: ZONE, mode: "primary" } }];
      if (line === "GET /v1/zones/example.org")
        return [200, { zone: { id: 43, name: "example.org", mode: "secondary" } }];
      const polled = /^GET \/v1\/zones\/actions\/(\d+)$/.exec(line)?.[1];
      if (polled) return [200, { action: { id: Number(polled), ...actions[Number(polled) - 1]!() } }];

      const [, method, relative, verb] =
        /^(\w+) \/v1\/zones\/42\/rrsets\/([^/]+)\/TXT(?:\/actions\/(add|remove)_records)?$/.exec(line) ?? [];
      const name = relative === "@" ? ZONE : `${relative}.${ZONE}`;
      const set = records.get(name);
      if (method === "GET" && set)
        return [
          200,
          { rrset: { ttl: set.ttl, records: set.values.map((value) => ({ value: quoted(value), comment: "" })) } },
        ];
      if (method !== "POST" || (verb !== "add" && !set)) return failure(404, "not_found");
      const { ttl, records: given } = JSON.parse(body);
      if (ttl !== undefined && (ttl < 60 || (set && set.ttl !== ttl)))
        return failure(422, "invalid_input", "ttl differs");
      const values: string[] = given.map(({ value }: { value: string }) => unquoted(value));
      // Nothing happens until the action is looked at.
      const id = actions.push(() => {
        if (values.some((value) => records.valuesAt(name).includes(value) === (verb === "add"))) {
          return { status: "error", error: { code: "action_failed", message: "Action failed" } };
        }
        for (const value of values) records[verb === "add" ? "add" : "drop"](name, value, ttl);
        return { status: "success", error: null };
      });
      return [201, { action: { id, status: "running", error: null } }];
    },
  });
  const env = { HCLOUD_ENDPOINT: `${api.url}/v1`, HETZNER_API_TOKEN: api.secret };
  return { ...api, options: { type: "hetzner" }, env, credential: "HETZNER_API_TOKEN" };
}
