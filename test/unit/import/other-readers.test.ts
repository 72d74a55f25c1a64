// The readers outside `certwright import` take files in the same forms.
import { readConfig } from "../../../src/challenges/dns/config.js";
import { readTsigKey } from "../../../src/challenges/dns/services/tsig-key.js";
import { readCaBundle } from "../../../src/http/ca-bundle.js";
import { readSecret } from "../../../src/support/credentials.js";
import { makeCa } from "../../fakes/certificates.js";
import { folderWith, pemOf } from "../../fakes/sources.js";
import { ENCODINGS, everySaving } from "./savings.js";

const holding = (content: string | Uint8Array) => ({ env: {}, projectDir: folderWith({ file: content }) });

test("a CA bundle", async () => {
  const roots = [await makeCa("One"), await makeCa("Two")];
  for (const bytes of everySaving(pemOf(...roots)))
    expect(await readCaBundle("file", holding(bytes))).toBe(pemOf(...roots));
  expect(await readCaBundle("file", holding(roots[0]!.certificate.der))).toBe(pemOf(roots[0]!));
  await expect(readCaBundle("file", holding(pemOf(...roots).slice(0, -100)))).rejects.toThrow(
    /MATERIAL_MALFORMED.*CA bundle "file".*truncated/,
  );
});

test("a TSIG key file", async () => {
  for (const bytes of everySaving('key "acme" {\n\talgorithm hmac-sha512;\n\tsecret "c2VjcmV0";\n};\n')) {
    const key = await readTsigKey(await readConfig({ type: "rfc2136", tsigKeyFile: "file" }, holding(bytes)));
    expect(key).toEqual({ name: "acme", algorithm: "hmac-sha512", secret: Buffer.from("secret") });
  }
});

test("a credential, which is never unwrapped, since a token may look like base64", async () => {
  for (const encode of Object.values(ENCODINGS))
    for (const end of ["", "\n", "\r\n", "\n  \n"])
      expect(await readSecret("file:file", holding(encode(`dG9rZW4=${end}`)))).toBe("dG9rZW4=");
});
