import { createPublicKey, generateKeyPairSync, randomBytes } from "node:crypto";
import { findLeaks, secretsInStore } from "../../rig/leaks.js";
import { tempDir, writeFiles } from "../../rig/temp.js";

const ec = () => generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey;
const base64 = (content, offset = 0) => Buffer.concat([randomBytes(offset), Buffer.from(content)]).toString("base64");

describe.each([
  ["P-256", ec(), "sec1"],
  ["RSA", generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey, "pkcs1"],
])("a leaked %s key", (_name, key, traditional) => {
  const pem = key.export({ type: "pkcs8", format: "pem" });
  const der = key.export({ type: "pkcs8", format: "der" });

  test.each(
    Object.entries({
      PEM: pem,
      "traditional PEM": key.export({ type: traditional, format: "pem" }),
      "PEM in JSON in JSON": { plaintext: JSON.stringify({ pem }) },
      "PEM behind a log prefix": pem.replace(/^/gm, "12:00:00 [TRACE] "),
      DER: der,
      "base64 at offset 0": base64(der),
      "base64 at offset 1": base64(der, 1),
      "base64 at offset 2": base64(der, 2),
      "base64 of PEM": `tls.key: ${base64(pem)}`,
      "base64 of base64 of PEM": base64(base64(pem), 1),
      hex: der.toString("hex"),
      "hex with colons": der.toString("hex").toUpperCase().replace(/../g, "$&:"),
      JWK: key.export({ format: "jwk" }),
      "base64 of a JWK": base64(JSON.stringify(key.export({ format: "jwk" }))),
    }),
  )("is found as %s", (_encoding, state) => {
    expect(findLeaks([ec(), key], { state, log: "nothing here" })).toMatchObject([{ secret: "key 1", place: "state" }]);
  });

  test("is not confused with its public half", () => {
    const half = createPublicKey(key);
    const state = [half.export({ type: "spki", format: "pem" }), half.export({ format: "jwk" })];
    expect(findLeaks([key], { state })).toEqual([]);
  });
});

test("a credential is found as it is, in a Basic header and as the hex of its bytes", () => {
  const token = randomBytes(32).toString("base64");
  const places = {
    plain: { token },
    basic: base64(`user:${token}`),
    hex: Buffer.from(token, "base64").toString("hex"),
  };
  expect(findLeaks([token], places).map(({ place }) => place)).toEqual(["plain", "basic", "hex"]);
});

test("a store's keys and credentials are gathered", () => {
  const store = tempDir();
  const pem = ec().export({ type: "pkcs8", format: "pem" });
  writeFiles(store, {
    "secrets/key-1.json": JSON.stringify({ value: pem }),
    "secrets/credentials-1.json": JSON.stringify({ value: { token: "a literal token" } }),
  });
  expect(findLeaks(secretsInStore(store), { log: `${pem} a literal token` })).toHaveLength(2);
});

test("a check that could not fail is refused", () => {
  expect(() => secretsInStore(tempDir())).toThrow("holds no private key");
  expect(() => findLeaks([], { state: "" })).toThrow("at least one secret");
  expect(() => findLeaks([ec()], { state: undefined })).toThrow("no state to search");
});
