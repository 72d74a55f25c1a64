import { X509Certificate } from "node:crypto";
import { createProject, startBind, startPebble, startPulumi } from "../../rig/index.js";

test("the ACME example passes against Pebble's defaults: refused nonces and slow validation", async () => {
  const bind = await startBind();
  const pebble = await startPebble({ dns: bind, noisy: true });
  const stack = await startPulumi({
    dir: createProject({ example: "pulumi/acme" }),
    project: "acme",
    config: { domain: "example.com", directory: pebble.directory, resolvers: bind.address },
    env: { ...bind.env, NODE_EXTRA_CA_CERTS: pebble.caBundlePath },
  });
  try {
    await stack.up();
    const certificate = new X509Certificate((await stack.state()).outputs.fullChainPem);
    expect(certificate.checkHost("www.example.com")).toBe("*.example.com");
    expect(pebble.counts().issued).toBe(1);
  } finally {
    await Promise.all([stack.stop(), pebble.stop(), bind.stop()]);
  }
});
