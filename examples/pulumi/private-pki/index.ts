import * as pulumi from "@pulumi/pulumi";
import * as certwright from "certwright/pulumi";

const config = new pulumi.Config();
const authority = {
  // "vault" keeps the CAs' keys in Vault or OpenBao, found through VAULT_ADDR and VAULT_TOKEN.
  backend: config.get<"embedded" | "vault">("caBackend"),
  deletionProtection: config.getBoolean("deletionProtection"),
};

const root = new certwright.CertificateAuthority("root", { ...authority, commonName: "Example Root CA" });

const issuing = new certwright.CertificateAuthority("issuing", {
  ...authority,
  commonName: "Example Issuing CA",
  parent: root.id,
  revokedCertificates: config.getObject<string[]>("revokedSerials")?.map((serial) => ({ serial })),
});

const role = new certwright.PkiRole("services", {
  authority: issuing.id,
  allowedDomains: ["internal.example.com"],
  allowSubdomains: true,
  maxLifetime: "30d",
});

function service(name: string) {
  return new certwright.PkiCertificate(name, {
    role: role.id,
    domains: [`${name}.internal.example.com`],
    files: { keyPath: `tls/${name}/key.pem`, fullChainPath: `tls/${name}/chain.pem` },
  });
}

export const serverSerial = service("server").serial;
export const clientSerial = service("client").serial;
export const trustPem = new certwright.TrustBundle("trust", { authorities: [root.id] }).pem;
export const crlPems = pulumi.all([root.crlPems, issuing.crlPems]).apply((lists) => lists.flat());
