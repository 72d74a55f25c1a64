import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { certificateStatus } from "../../../src/acme/status.js";
import { makeCa, makeCrl, makeLeaf } from "../../fakes/certificates.js";

const files = new Map<string, Buffer>();
const redirects = new Map([
  ["/moved.crl", "/list.crl"],
  ["/moved.der", "issuer.der"],
  ["/loop.crl", "/loop.crl"],
  ["/file.crl", "file:///list.crl"],
]);
const server = createServer(({ url = "" }, response) => {
  const location = redirects.get(url);
  if (location) response.writeHead(302, { location }).end();
  else response.writeHead(files.has(url) ? 200 : 404).end(files.get(url));
});

beforeAll(() => once(server.listen(0, "127.0.0.1"), "listening"));
afterAll(() => {
  server.closeAllConnections();
  server.close();
});

async function statusOfRevoked(crlPath: string) {
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const ca = await makeCa("Root");
  const leaf = await makeLeaf(ca, { crlUrls: [origin + crlPath], issuerUrls: [`${origin}/moved.der`] });
  files.set("/issuer.der", ca.certificate.der).set("/list.crl", makeCrl(ca, [leaf]).der);
  return certificateStatus({ certificate: leaf.certificate }, { env: {} });
}

test("an issuer and a CRL that have moved are followed", async () => {
  expect(await statusOfRevoked("/moved.crl")).toMatchObject({ status: "revoked", reason: "keyCompromise" });
});

test.each([
  ["/loop.crl", "still redirects"],
  ["/file.crl", "which is not followed"],
  ["/absent.crl", "(HTTP 404) is an error"],
])("%s is an error", async (path, words) => {
  await expect(statusOfRevoked(path)).rejects.toThrow(words);
});
