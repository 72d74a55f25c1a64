// The resources of examples/*/private-pki, run in this process so that they need neither an engine nor a server.
import { openMaterial } from "../../src/resources/material.js";
import { certificateAuthority, pkiCertificate, pkiRole } from "../../src/resources/pki/index.js";
import { privateKeyToPem } from "../../src/x509/keys.js";
import { mutualHandshake, type Peer } from "../../test/rig/mutual-tls.js";
import { Stack } from "../../test/rig/stack.js";
import { heading, seen, step, summarize } from "./narrate.js";

const DOMAIN = "internal.example.com";

export async function showPrivateCa(): Promise<void> {
  heading("A private CA, with no server");
  const stack = new Stack();
  const root = await stack.deploy(certificateAuthority, { name: "root", commonName: "Example Root CA" });
  const intermediate = { name: "issuing", commonName: "Example Issuing CA", parent: root.id };
  const issuing = await stack.deploy(certificateAuthority, intermediate);
  const role = await stack.deploy(pkiRole, {
    name: "services",
    authority: issuing.id,
    allowedDomains: [DOMAIN],
    allowSubdomains: true,
  });

  async function issue(name: string): Promise<Peer & { serial: string }> {
    const { id, serial, fullChainPem } = await stack.deploy(pkiCertificate, {
      name,
      role: role.id,
      domains: [`${name}.${DOMAIN}`],
    });
    return { serial, cert: fullChainPem, key: privateKeyToPem(await (await openMaterial(id, stack.context)).key()) };
  }
  const [server, client] = [await issue("server"), await issue("client")];
  const connect = (crls: readonly string[]): Promise<string> =>
    mutualHandshake({
      server,
      client,
      ca: root.certificatePem,
      crl: [...root.crlPems, ...crls],
      servername: `server.${DOMAIN}`,
    });

  await step("A root, an intermediate, and certificates for two peers", async () => [
    ...[root.certificatePem, issuing.certificatePem, server.cert, client.cert].map(summarize),
    seen((await connect(issuing.crlPems)) === "accepted", "The peers complete a mutual TLS handshake."),
  ]);
  await step("Revoke the client's certificate", async () => {
    const { crlPems } = await stack.deploy(certificateAuthority, {
      ...intermediate,
      revokedCertificates: [{ serial: client.serial }],
    });
    return [seen((await connect(crlPems)) === "CERT_REVOKED", "The server checks the CRL and refuses the client.")];
  });
}
