// A second CA, written independently of Pebble. It has no renewal information, and it has CRLs and OCSP.
import { certificateStatus } from "../../../src/acme/index.js";
import { clientForAccount } from "../../../src/resources/acme/client.js";
import { acmeCertificate } from "../../../src/resources/acme/index.js";
import { DAY, HOUR } from "../../../src/support/duration.js";
import { parseCertificate, parseCertificates } from "../../../src/x509/index.js";
import { makeCa } from "../../fakes/certificates.js";
import { type Bind, type OpenBao, startBind, startOpenBao } from "../../rig/index.js";
import { stackAt } from "./setup.js";

let bind: Bind;
let bao: OpenBao;

beforeAll(async () => {
  [bind, bao] = await Promise.all([startBind(), startOpenBao()]);
  const mount = `${bao.address}/v1/pki`;
  const headers = ["Last-Modified", "Location", "Replay-Nonce", "Link"];
  await bao.api("POST", "sys/mounts/pki", {
    type: "pki",
    config: { max_lease_ttl: "8760h", allowed_response_headers: headers },
  });
  await bao.api("POST", "pki/root/generate/internal", { common_name: "Root", key_type: "ec", ttl: "8760h" });
  await bao.api("POST", "pki/config/cluster", { path: mount });
  await bao.api("POST", "pki/config/urls", {
    crl_distribution_points: [`${mount}/crl`],
    issuing_certificates: [`${mount}/ca`],
    ocsp_servers: [`${mount}/ocsp`],
  });
  await bao.api("POST", "pki/config/acme", {
    enabled: true,
    dns_resolver: bind.address,
    eab_policy: "always-required",
  });
});
afterAll(() => Promise.all([bao.stop(), bind.stop()]));

test("it issues, renews by lifetime, and replaces a certificate that was revoked elsewhere", async () => {
  const { id: keyId, key: hmacKey } = (await bao.api("POST", "pki/acme/new-eab")).data;
  const ca = { directory: `${bao.address}/v1/pki/acme/directory` };
  const { stack, account, site } = await stackAt(ca, bind, { externalAccountBinding: { keyId, hmacKey } });
  const inputs = site("example.com", "*.example.com");
  const first = await stack.deploy(acmeCertificate, inputs);
  const query = { certificate: parseCertificate(first.certificatePem), issuer: parseCertificates(first.chainPem)[0]! };
  const statuses = () =>
    Promise.all((["ocsp", "crl"] as const).map((method) => certificateStatus({ ...query, method })));
  expect(await statuses()).toMatchObject([{ status: "good", ocspResponse: expect.any(Buffer) }, { status: "good" }]);
  await expect(certificateStatus({ ...query, issuer: (await makeCa("Root")).certificate })).rejects.toThrow(/OCSP|CRL/);

  await (await clientForAccount(account.id, stack.context)).revoke(query.certificate);
  expect(await statuses()).toMatchObject([{ status: "revoked" }, { status: "revoked" }]);
  expect((await certificateStatus({ certificate: query.certificate })).status).toBe("revoked");
  stack.clockOffsetMs = 7 * HOUR;
  const second = await stack.deploy(acmeCertificate, inputs);
  expect(second.reason).toMatch(/revoked/);
  expect(stack.warnings).toEqual([]);

  stack.clockOffsetMs = Date.parse(second.renewAt) - Date.now() + DAY;
  expect((await stack.deploy(acmeCertificate, inputs)).version).toBe(3);
  expect(await bind.txt("_acme-challenge.example.com")).toEqual([]);
});
