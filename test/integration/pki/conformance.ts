// Everything that a back end makes through the resources, before and after a rotation, under OpenSSL and zlint.
import { certificateRequest, pkiCertificate } from "../../../src/resources/pki/index.js";
import { parseCertificates, REVOCATION_REASONS } from "../../../src/x509/index.js";
import { declareSite, type PkiBackendUnderTest } from "../../contracts/pki-backend.js";
import { lintErrors, openssl } from "../x509/openssl.js";

export async function expectConformance(backend: PkiBackendUnderTest, nameConstraints: object): Promise<void> {
  const site = await declareSite(backend);
  const role = site.idOf("role");
  const urls = { crlUrls: ["http://example.com/{generation}.crl"], issuerUrls: ["http://example.com/ca.der"] };
  const subject = { organization: "Exämple", organizationalUnit: "Ops", country: "DE", serialNumber: "42" };
  site.edit("root", { subject, keyType: "RSA-2048", lifetime: "60y", crlLifetime: "30y", pathLength: 1, ...urls });
  site.edit("issuing", { keyType: "P-384", lifetime: "50y", nameConstraints, ...urls });
  site.edit("role", {
    allowWildcards: true,
    allowEmails: true,
    allowedIpRanges: ["10.0.0.0/8"],
    allowedUris: ["spiffe://example.com/*"],
    maxLifetime: "40y",
  });
  site.edit("server", { domains: ["*.bücher.example.com", "10.0.0.1"], keyType: "RSA-2048", lifetime: "40y" });
  site.edit("client", { domains: undefined, uris: ["spiffe://example.com/web"] });
  site.add(pkiCertificate, "mail", { role, emails: ["ops@example.com"] });
  site.add(certificateRequest, "request", { role, domains: ["request.example.com"] });
  const reasons = Object.keys(REVOCATION_REASONS);
  for (const revoked of reasons) site.add(pkiCertificate, revoked, { role, domains: ["example.com"], revoked });
  await site.up();
  const old = { root: site.outputs("root").certificatePem, chain: site.outputs("mail").fullChainPem };
  for (const name of reasons) await site.remove(name);
  site.edit("request", { approvedFingerprint: site.outputs("request").fingerprint });
  await site.edit("root", { keyType: "P-256" }).up();

  const crls: string[] = [...site.outputs("root").crlPems, ...site.outputs("issuing").crlPems];
  const leaves = ["server", "client", "mail", "request"].map((name) => site.outputs(name));
  const verify = async (anchor: string, chain: string) => {
    const command =
      "verify -x509_strict -check_ss_sig -crl_check_all -no-CApath -no-CAstore -CAfile trust -untrusted it it";
    return (await openssl(command, { trust: anchor + crls.join(""), it: chain })).output;
  };
  const root = site.outputs("root").certificatePem;
  for (const { certificatePem, chainPem } of leaves)
    expect(await verify(root, certificatePem + chainPem)).toBe("it: OK\n");
  expect(await verify(old.root, site.outputs("server").fullChainPem)).toBe("it: OK\n");
  expect(await verify(old.root, old.chain)).toBe("it: OK\n");

  const certificates = parseCertificates(
    [root, old.root, ...leaves.map((leaf) => leaf.certificatePem + leaf.chainPem)].join(""),
  );
  // Two roots, the cross-certificate, the intermediate and the leaves.
  expect([certificates.length, crls.length]).toEqual([8, 3]);
  expect(certificates.filter(({ notAfter }) => notAfter.getUTCFullYear() > 2049)).toHaveLength(5);
  expect(await lintErrors([...certificates.map(({ pem }) => pem), ...crls])).toEqual([]);
}
