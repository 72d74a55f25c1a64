import { generateKeyPairSync, randomUUID } from "node:crypto";
import { SignJWT } from "jose";
import { Backoff } from "../../../src/support/wait.js";
import { connect, failsWith, storeContract } from "../../contracts/store.js";
import { startGateway } from "../../fakes/gateway.js";
import { type OpenBao, startOpenBao } from "../../rig/openbao.js";
import { freePort } from "../../rig/ports.js";

let bao: OpenBao;
beforeAll(async () => void (bao = await startOpenBao()));
afterAll(() => bao.stop());

const locate = () => ({ url: `vault:secret/${randomUUID()}`, env: bao.env });

async function filled(url = locate().url, env = bao.env) {
  const store = await connect({ url, env });
  await store.initialize();
  const version = await store.secrets.write(["key"], "secret", undefined);
  const read = async (env: Record<string, string>) =>
    (await (await connect({ url, env })).secrets.read(["key"]))?.value;
  return { url, store, version, read, path: `${url.slice("vault:secret/".length)}/secrets/key` };
}

/** A new KV version 2 mount refuses requests for a moment. */
async function mountKv(path: string, config: object = {}, namespace = "") {
  await bao.api("POST", `${namespace}sys/mounts/${path}`, { type: "kv", options: { version: "2" } });
  const backoff = new Backoff({ deadline: Date.now() + 60_000 });
  while (
    await bao.api("POST", `${namespace}${path}/config`, config).then(
      () => false,
      () => backoff.wait(),
    )
  );
}

describe("the vault: store on OpenBao", () => {
  storeContract(locate);

  it("works on a nested mount that requires check-and-set and keeps one version", async () => {
    await mountKv("team/kv", { cas_required: true, max_versions: 1 });
    const { store, version } = await filled("vault:team/kv/a/b");
    await store.withLock(["key"], () => store.secrets.write(["key"], "next", version));
    expect((await bao.api("GET", "team/kv/data/a/b/secrets/key")).data.data.entry).toContain('"value":"next"');
  });

  it("refuses mounts that would ignore check-and-set or delete keys", async () => {
    await bao.api("POST", "sys/mounts/old", { type: "kv", options: { version: "1" } });
    await failsWith(filled("vault:old/certwright"), "INVALID_INPUT", "version 2");
    await mountKv("expiring", { delete_version_after: "720h" });
    await failsWith(filled("vault:expiring/certwright"), "INVALID_INPUT", "delete_version_after");
  });

  it("removes every version of a key", async () => {
    const { store, path } = await filled();
    await store.secrets.remove(["key"]);
    await expect(bao.api("GET", `secret/metadata/${path}`)).rejects.toThrow("404");
  });
});

describe("logins", () => {
  const policy = 'path "secret/*" { capabilities = ["read", "list"] }';
  beforeAll(() => bao.api("PUT", "sys/policies/acl/reader", { policy }));

  it("AppRole, again once its token has been revoked", async () => {
    await bao.api("POST", "sys/auth/approle", { type: "approle" });
    await bao.api("POST", "auth/approle/role/ci", { token_policies: ["reader"] });
    const env = {
      VAULT_ADDR: bao.address,
      VAULT_ROLE_ID: (await bao.api("GET", "auth/approle/role/ci/role-id")).data.role_id,
      VAULT_SECRET_ID: (await bao.api("POST", "auth/approle/role/ci/secret-id", {})).data.secret_id,
    };
    const { url, read } = await filled();
    const { secrets } = await connect({ url, env });
    expect((await secrets.read(["key"]))?.value).toBe("secret");
    await bao.api("PUT", "sys/leases/revoke-prefix/auth/approle/login", { sync: true });
    expect((await secrets.read(["key"]))?.value).toBe("secret");
    await failsWith(secrets.write(["other"], 1, undefined), "STORE_FORBIDDEN");
    await failsWith(read({ ...env, VAULT_SECRET_ID: "mistyped" }), "STORE_FORBIDDEN", /^(?!.*mistyped).*AppRole/);
  });

  it("JWT, at any mount", async () => {
    const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    await bao.api("POST", "sys/auth/ci", { type: "jwt" });
    await bao.api("POST", "auth/ci/config", {
      jwt_validation_pubkeys: [publicKey.export({ type: "spki", format: "pem" })],
    });
    const role = { role_type: "jwt", user_claim: "sub", bound_subject: "job", token_policies: ["reader"] };
    await bao.api("POST", "auth/ci/role/plan", role);
    const jwt = await new SignJWT({ sub: "job" })
      .setProtectedHeader({ alg: "ES256" })
      .setIssuedAt()
      .setExpirationTime("1h")
      .sign(privateKey);
    const env = { BAO_ADDR: bao.address, BAO_JWT: jwt, BAO_AUTH_ROLE: "plan", BAO_AUTH_MOUNT: "ci" };
    expect(await (await filled()).read(env)).toBe("secret");
  });

  it("prefer BAO_ to VAULT_, and say what is missing", async () => {
    const { read } = await filled();
    expect(await read({ ...bao.env, VAULT_TOKEN: "stale", BAO_TOKEN: `${bao.token}\n` })).toBe("secret");
    await failsWith(read({ VAULT_ADDR: bao.address }), "CREDENTIAL_MISSING", "VAULT_TOKEN");
    await failsWith(read({}), "INVALID_INPUT", "VAULT_ADDR");
  });

  it("stay in their namespace", async () => {
    await bao.api("POST", "sys/namespaces/team-a", {});
    await mountKv("secret", {}, "team-a/");
    const env = { ...bao.env, VAULT_NAMESPACE: "team-a" };
    const { read } = await filled(locate().url, env);
    expect([await read(env), await read(bao.env)]).toEqual(["secret", undefined]);
  });
});

describe("faults", () => {
  it("a soft deletion is STORE_DAMAGED until it is undone", async () => {
    const { store, version, read, path } = await filled();
    await bao.api("DELETE", `secret/data/${path}`);
    await failsWith(read(bao.env), "STORE_DAMAGED", "undelete -versions=1");
    await failsWith(store.secrets.write(["key"], "other", undefined), "STORE_DAMAGED");
    await failsWith(store.secrets.write(["key"], "other", version), "STORE_DAMAGED");
    await bao.api("POST", `secret/undelete/${path}`, { versions: [1] });
    expect(await read(bao.env)).toBe("secret");
  });

  it("a wrong token or mount is STORE_FORBIDDEN, and no server is STORE_UNREACHABLE", async () => {
    const { read } = await filled();
    await failsWith(read({ ...bao.env, VAULT_TOKEN: "expired" }), "STORE_FORBIDDEN");
    await failsWith((await connect({ url: "vault:secrte/a", env: bao.env })).info(), "STORE_FORBIDDEN", "KV mount");
    await failsWith(read({ ...bao.env, VAULT_ADDR: `http://127.0.0.1:${await freePort()}` }), "STORE_UNREACHABLE");
  });

  it("a gateway's 404 is not absence, a rate limit is waited out, and a lost reply does no harm", async () => {
    const gateway = await startGateway(bao.address);
    const { store, version } = await filled(locate().url, { ...bao.env, VAULT_ADDR: gateway.address });
    gateway.strike(() => true, { status: 404, body: "<h1>Not Found</h1>" }, 2);
    await failsWith(store.secrets.read(["key"]), "STORE_UNREACHABLE");
    await failsWith(store.secrets.list([]), "STORE_UNREACHABLE");

    const limited = gateway.strike(() => true, { status: 429, body: { errors: ["rate limit quota exceeded"] } }, 2);
    expect((await store.secrets.read(["key"]))?.value).toBe("secret");
    const lost = gateway.strike(({ method }) => method === "POST", "lose");
    const next = await store.secrets.write(["key"], "next", version);
    expect([await store.secrets.read(["key"]), limited.times, lost.times]).toEqual([
      { value: "next", version: next },
      0,
      0,
    ]);
    gateway.stop();
  });

  it("an entry beyond the limit of integrated storage is STORE_FULL", async () => {
    const raft = await startOpenBao({ raft: true });
    const { store, version, read } = await filled(locate().url, raft.env);
    await failsWith(store.secrets.write(["key"], "x".repeat(2 ** 20 + 1), version), "STORE_FULL");
    expect(await read(raft.env)).toBe("secret");
    await raft.stop();
  });

  it("a sealed server is STORE_SEALED", async () => {
    const { store, read } = await filled();
    await bao.api("PUT", "sys/seal");
    await failsWith(store.secrets.read(["key"]), "STORE_SEALED", "Unseal");
    await failsWith(read(bao.env), "STORE_SEALED");
  });
});
