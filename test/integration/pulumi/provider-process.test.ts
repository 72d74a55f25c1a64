// The provider as Pulumi's dynamic host loads it: from the line of code that every stack's state holds.
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { PROVIDER_SOURCE } from "../../../src/pulumi/protocol.js";
import { Backoff } from "../../../src/support/wait.js";
import { createProject, run, type RunOptions, startBind, startPebble, tempDir, writeFiles } from "../../rig/index.js";

function host(cwd: string, calls: string, options?: RunOptions) {
  const folder = tempDir("host");
  writeFiles(folder, {
    "host.js": `${PROVIDER_SOURCE}\nconst provider = exports.handler();\n(async () => { ${calls} })();`,
  });
  return run(process.execPath, [join(folder, "host.js")], { cwd, ...options });
}

test("the line never changes", () => {
  expect(createHash("sha256").update(PROVIDER_SOURCE).digest("hex")).toBe(
    "9f0d3fdaa0a56a7fde87382a719834d4b6b9c05a3e0b7b32a16d8fd0a396ab0b",
  );
});

test("it says so when the package is not installed", async () => {
  expect((await host(tempDir(), "", { env: { NODE_PATH: "" } })).stderr).toContain(
    "Error: DEPENDENCY_MISSING: certwright is not installed in /",
  );
});

test("the store is beside Pulumi.yaml, not in the program's build folder", async () => {
  const dir = createProject({ files: { "Pulumi.yaml": "", "build/index.js": "" } });
  await host(join(dir, "build"), 'await provider.create({ __kind: "rotation-policy", name: "policy" });');
  expect([".certwright", "build/.certwright"].map((path) => existsSync(join(dir, path)))).toEqual([true, false]);
});

test("an interrupt withdraws the challenge before the process ends", async () => {
  const bind = await startBind();
  const pebble = await startPebble({ dns: bind });
  const account = {
    __kind: "acme-account",
    name: "a",
    directory: pebble.directory,
    caBundle: pebble.caBundle,
    acceptTerms: true,
  };
  const dns = { __kind: "dns-provider", name: "d", type: "rfc2136", resolvers: [bind.address], propagationDelay: "3m" };
  const calls = `
    setInterval(() => {}, 1000); // The host's own server keeps the process alive.
    const account = (await provider.create(${JSON.stringify(account)})).id;
    const dnsProviders = [(await provider.create(${JSON.stringify(dns)})).id];
    const site = { __kind: "acme-certificate", name: "c", account, dnsProviders, domains: ["example.com"] };
    await provider.create(site).catch((error) => console.log(error.message));`;
  const records = () => bind.txt("_acme-challenge.example.com");
  try {
    let interrupt = () => false;
    const ended = host(createProject(), calls, {
      env: bind.env,
      onSpawn: (child) => (interrupt = () => child.kill("SIGINT")),
    });
    const backoff = new Backoff({ deadline: Date.now() + 60_000, maxMs: 200 });
    while ((await records()).length === 0 && (await backoff.wait()));
    expect(await records()).toHaveLength(1);
    interrupt();
    expect(await ended).toMatchObject({ status: null, stdout: expect.stringMatching(/^CANCELLED/) });
    expect(await records()).toEqual([]);
  } finally {
    await Promise.all([pebble.stop(), bind.stop()]);
  }
});
