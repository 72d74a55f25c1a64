import { randomUUID } from "node:crypto";
import { check, startApi, ZONE } from "./api.js";

const AUTH_ZONE = "auth.example.org";

/** It also stands in for lego's HTTP account storage, under `/storage`. */
export async function startAcmeDns() {
  const accounts = new Map<string, { subdomain: string; slots: { value: string; second: number }[] }>();
  const stored = new Map<string, object>();

  function register(password: string) {
    const [username, subdomain] = [randomUUID(), randomUUID()];
    accounts.set(username, { subdomain, slots: [0, 0].map((second) => ({ value: "", second })) });
    return { username, password, subdomain, fulldomain: `${subdomain}.${AUTH_ZONE}` };
  }

  const api = await startApi({
    zones: [ZONE, AUTH_ZONE],
    throttled: [429, { error: "too_many_requests" }],
    handle({ line, method, path, headers, body }, { records, secret }) {
      const domain = /^\/storage\/(.+)/.exec(path)?.[1];
      if (domain && method === "POST") stored.set(domain, JSON.parse(body));
      if (domain) return stored.has(domain) ? [200, stored.get(domain)] : [404];
      if (line === "POST /register") return [201, { ...register(secret), allowfrom: JSON.parse(body).allowfrom ?? [] }];
      check(line === "POST /update", "no such route");
      const { subdomain, txt } = JSON.parse(body);
      const account = accounts.get(String(headers["x-api-user"]));
      if (headers["x-api-key"] !== secret || !account || account.subdomain !== subdomain)
        return [401, { error: "forbidden" }];
      if (!/^[\w-]{43}$/.test(txt)) return [400, { error: "bad_txt" }];
      // The server stamps whole seconds, and takes the first of two equally old slots.
      const oldest = account.slots.reduce((a, b) => (b.second < a.second ? b : a));
      Object.assign(oldest, { value: txt, second: Math.floor(Date.now() / 1000) });
      records.put(
        `${subdomain}.${AUTH_ZONE}`,
        account.slots.flatMap(({ value }) => value || []),
      );
      return [200, { txt }];
    },
  });
  return {
    ...api,
    stored,
    /** Registers an account for the domain, and points its challenge name there. */
    delegate(domain: string) {
      const account = register(api.secret);
      stored.set(domain, account);
      api.dns.cnames.set(`_acme-challenge.${domain}`, account.fulldomain);
      return account;
    },
    txt: (name: string) => api.txt(api.dns.cnames.get(name) ?? name),
    options: { type: "acme-dns" },
    env: { ACME_DNS_API_BASE: api.url, ACME_DNS_STORAGE_BASE_URL: `${api.url}/storage` },
  };
}
