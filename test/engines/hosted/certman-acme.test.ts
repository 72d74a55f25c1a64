import { join } from "node:path";
import { createProject, filesIn, findLeaks, handshake, startPebble, startTerraform } from "../../rig/index.js";

test("the Certman ACME example applies against a CA that demands external account binding", async () => {
  const pebble = await startPebble({ eab: true });
  try {
    const env = {
      NODE_EXTRA_CA_CERTS: pebble.caBundlePath,
      CERTMAN_EAB_HMAC_KEY: pebble.eab.hmacKey,
      TF_VAR_key_id: pebble.eab.keyId,
      TF_VAR_domain: "www.example.com",
      TF_VAR_directory: pebble.directory,
      TF_VAR_http_port: String(pebble.httpPort),
    };
    const project = await startTerraform({ dir: createProject({ example: "hcl/certman-acme" }), env });
    await project.apply();
    const { "key.pem": key, "chain.pem": cert } = filesIn(join(project.dir, "tls"));
    const served = await handshake({ key: key!, cert: cert!, ca: pebble.root, servername: "www.example.com" });
    expect(Date.parse(served.validTo)).toBe(Date.parse(project.state().outputs.not_after));
    expect(findLeaks([pebble.eab.hmacKey, key!.toString()], project.traces())).toEqual([]);
  } finally {
    await pebble.stop();
  }
});
