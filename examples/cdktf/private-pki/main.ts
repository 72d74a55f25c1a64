import { App, Fn, TerraformIterator, TerraformOutput, TerraformStack, TerraformVariable } from "cdktf";
import * as certwright from "certwright/cdktf";

const app = new App();
const stack = new TerraformStack(app, "private-pki");
new certwright.CertwrightProvider(stack, "certwright");

// "vault" keeps the CAs' keys in Vault or OpenBao, found through VAULT_ADDR and VAULT_TOKEN.
const backend = new TerraformVariable(stack, "ca_backend", { type: "string", default: "embedded" });
const protection = new TerraformVariable(stack, "deletion_protection", { type: "bool", default: true });
const revoked = new TerraformVariable(stack, "revoked_serials", { type: "list(string)", default: [] });
const authority = { backend: backend.stringValue, deletionProtection: protection.booleanValue };

const root = new certwright.CertificateAuthority(stack, "root", { ...authority, commonName: "Example Root CA" });

const serials = TerraformIterator.fromList(revoked.listValue);
const issuing = new certwright.CertificateAuthority(stack, "issuing", {
  ...authority,
  commonName: "Example Issuing CA",
  parent: root.id,
  revokedCertificates: serials.dynamic({ serial: serials.value }),
});

const role = new certwright.PkiRole(stack, "services", {
  authority: issuing.id,
  allowedDomains: ["internal.example.com"],
  allowSubdomains: true,
  maxLifetime: "30d",
});

for (const name of ["server", "client"]) {
  const certificate = new certwright.PkiCertificate(stack, name, {
    role: role.id,
    domains: [`${name}.internal.example.com`],
    files: { keyPath: `tls/${name}/key.pem`, fullChainPath: `tls/${name}/chain.pem` },
  });
  new TerraformOutput(stack, `${name}Serial`, { value: certificate.serial });
}

const trust = new certwright.TrustBundle(stack, "trust", { authorities: [root.id] });
new TerraformOutput(stack, "trustPem", { value: trust.pem });
new TerraformOutput(stack, "crlPems", { value: Fn.concat([root.crlPems, issuing.crlPems]) });

app.synth();
