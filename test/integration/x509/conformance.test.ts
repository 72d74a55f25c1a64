import {
  certificatesToPem,
  createCsr,
  generateKey,
  parseCertificate,
  REVOCATION_REASONS,
} from "../../../src/x509/index.js";
import { privateKeyToPem } from "../../../src/x509/keys.js";
import { daysFromNow, makeCa, makeCrl, makeLeaf } from "../../fakes/certificates.js";
import { lintErrors, openssl, opensslOutput } from "./openssl.js";

const lint = (pem: string) => lintErrors([pem]);

const late = { notAfter: new Date("2061-01-01") };
const urls = { crlUrls: ["http://example.com/ca.crl"], issuerUrls: ["http://example.com/ca.der"] };

test.each(["P-256", "P-384", "RSA-2048"] as const)("all that a %s CA signs passes OpenSSL and zlint", async (type) => {
  const key = await generateKey(type);
  const subject = {
    commonName: "Röot",
    organization: "Example",
    organizationalUnit: ["A", "B"],
    country: "DE",
    province: "Berlin",
    locality: "Berlin",
    streetAddress: "Straße 1",
    postalCode: "10115",
    serialNumber: "42",
  };
  const root = await makeCa("", undefined, { key, subject, pathLength: 1, ...late });
  const nameConstraints = {
    permitted: {
      dnsDomains: ["example.com"],
      ipRanges: ["10.0.0.0/8", "fd00::/8"],
      emails: ["example.com"],
      uriDomains: ["example.com"],
    },
    excluded: { dnsDomains: ["secret.example.com"] },
  };
  const issuing = await makeCa("Issuing", root, { pathLength: 0, nameConstraints, ...urls, ...late });
  const leaves = [
    await makeLeaf(issuing, {
      key,
      subject: { commonName: "www.example.com" },
      extendedKeyUsages: ["serverAuth"],
      ...urls,
    }),
    await makeLeaf(issuing, { names: ["*.bücher.example.com", "10.0.0.1", "fd00::1"], ...late }),
    await makeLeaf(issuing, { names: [], uris: ["spiffe://example.com/web"], extendedKeyUsages: ["clientAuth"] }),
    await makeLeaf(issuing, {
      names: [],
      subject: { commonName: "Ops" },
      emails: ["ops@example.com"],
      extendedKeyUsages: ["emailProtection"],
    }),
  ];
  const revoked = Object.keys(REVOCATION_REASONS).map((reason, index) => ({
    serial: `8${index}`,
    revokedAt: daysFromNow(-2),
    reason,
  }));
  const crls = [makeCrl(root, [], { nextUpdate: late.notAfter }), makeCrl(issuing, [], { revoked: revoked as never })];

  const files = { trust: root.certificate.pem + crls.map(({ pem }) => pem).join(""), chain: issuing.certificate.pem };
  for (const { certificate } of [root, issuing, ...leaves]) {
    const command =
      "verify -x509_strict -check_ss_sig -crl_check_all -no-CApath -no-CAstore -CAfile trust -untrusted chain it";
    expect((await openssl(command, { ...files, it: certificate.pem })).output).toBe("it: OK\n");
    expect(await lint(certificate.pem)).toEqual([]);
  }
  for (const { pem } of crls) expect(await lint(pem)).toEqual([]);

  const csr = await createCsr({ key, subject, names: ["www.example.com"], mustStaple: true });
  const { output } = await openssl("req -verify -noout -text -in csr", { csr });
  expect(output).toMatch(/DNS:www\.example\.com[^]*status_request[^]*verify OK/);
});

test("a self-signed leaf passes too", async () => {
  const { pem } = (await makeLeaf(undefined, { subject: { commonName: "www.example.com" } })).certificate;
  expect((await openssl("verify -x509_strict -CAfile it it", { it: pem })).output).toBe("it: OK\n");
  expect(await lint(pem)).toEqual([]);
});

test("zlint does notice a faulty certificate", async () => {
  const faulty = { oid: "2.5.29.9", critical: true, value: Buffer.of(0x30, 0) };
  const { certificate } = await makeLeaf(await makeCa("Root"), { extensions: [faulty] });
  expect(await lint(certificate.pem)).toContain("e_ext_subject_directory_attr_critical");
});

test("a CA made elsewhere has its name copied byte for byte", async () => {
  const key = await generateKey();
  const config = "[req]\ndistinguished_name=dn\nstring_mask=pkix\n[dn]\n";
  const command =
    "req -x509 -config config -key key -utf8 -multivalue-rdn -subj /CN=Zoë+O=A/C=DE -addext basicConstraints=critical,CA:TRUE";
  const certificate = parseCertificate(await opensslOutput(command, { config, key: privateKeyToPem(key) }));
  expect(certificate.commonName).toBe("Zoë");
  const leaf = (await makeLeaf({ certificate, key })).certificate;
  expect(leaf.issuerName.der).toEqual(certificate.subjectName.der);
  expect((await openssl("verify -CAfile ca it", { ca: certificatesToPem([certificate]), it: leaf.pem })).output).toBe(
    "it: OK\n",
  );
});
