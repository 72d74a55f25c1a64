import { calculateJwkThumbprint, flattenedVerify } from "jose";
import { recordNameFor } from "../../../src/acme/challenge.js";
import { accountHash, dnsPersistRecord } from "../../../src/acme/dns-persist.js";
import { directoryUrl } from "../../../src/acme/known-cas.js";
import { publicJwk, signRequest, thumbprintOf } from "../../../src/acme/protocol/jws.js";
import { openSession, ratesOf } from "../../../src/acme/protocol/session.js";
import { createContext } from "../../../src/support/context.js";
import { generateKey, publicKeyOf } from "../../../src/x509/keys.js";

test.each([
  ["P-256", "ES256"],
  ["P-384", "ES384"],
  ["RSA-2048", "RS256"],
] as const)("a %s key signs a POST-as-GET with %s and an empty payload", async (type, alg) => {
  const key = await generateKey(type);
  const jws = await signRequest({ key, url: "https://ca.example/me" }, { url: "https://ca.example/order", nonce: "n" });
  expect(jws.payload).toBe("");
  const { protectedHeader } = await flattenedVerify(jws, publicKeyOf(key));
  expect(protectedHeader).toEqual({ alg, kid: "https://ca.example/me", url: "https://ca.example/order", nonce: "n" });
  expect(thumbprintOf(key)).toBe(await calculateJwkThumbprint(publicJwk(key)));
});

test("the label of dns-account-01 is that of the draft's example", () => {
  expect(recordNameFor("dns-account-01", "example.org", "https://example.com/acme/acct/ExampleAccount")).toBe(
    "_ujmmovf2vn55tgye._acme-challenge.example.org",
  );
});

describe("dns-persist-01", () => {
  const url = "https://ca.example/acct/123";
  const sessionFor = async () => ({
    ...openSession({ url }, createContext(), 1),
    account: { url, key: await generateKey() },
  });

  test("the account's hash is that of the draft's example", () => {
    expect(accountHash("example.com", "NzbLsXh8uDCcd-6MNwXF4W_7noWXFZAfHkxZsRGC9Xs", url)).toBe(
      "5SQm7n6tPh2-PlLbCKGnViTXX5z19SCN4cPGQHSk-kw",
    );
  });

  test("a record names the account by its hash, and never falls back to its URL", async () => {
    const session = await sessionFor();
    const meta = { issuerDomainNames: ["z.example", "ca.example"], accountHashPrefix: "https://ca.example/h/" };
    const hash = accountHash("example.com", thumbprintOf(session.account.key), url);
    expect(dnsPersistRecord(session, "*.example.com", meta)).toEqual({
      name: "_validation-persist.example.com",
      value: `ca.example; accounturi=https://ca.example/h/sha-256/${hash}; policy=wildcard`,
    });
    for (const accountHashPrefix of [undefined, "x;policy=wildcard;y="]) {
      expect(() => dnsPersistRecord(session, "example.com", { ...meta, accountHashPrefix })).toThrow(
        "ACME_UNSUPPORTED",
      );
    }
  });
});

test.each([
  [{ url: directoryUrl("letsencrypt") }, 250],
  [{ url: directoryUrl("letsencrypt-staging") }, 20],
  [{ url: directoryUrl("zerossl") }, 7],
  [{ url: directoryUrl("certman") }, 18],
  [{ url: "https://localhost:14000/dir" }, undefined],
  [{ url: "https://localhost:14000/dir", requestsPerSecond: 3 }, 3],
])("the request rate for %j is %s", (address, perSecond) => {
  expect(ratesOf(address).other?.perSecond).toBe(perSecond);
});
