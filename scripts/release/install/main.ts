// Installs the package as users do, and gets a certificate from Pebble with it. It needs the npm registry.
// Arguments narrow the matrix: `npm run check:install -- pnpm git`. The git URL gives what is committed.
import "../../../test/isolate.js";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../../src/errors/index.js";
import type { Environment } from "../../../src/support/context.js";
import * as rig from "../../../test/rig/index.js";
import { pack } from "../tarball.js";
import { type Combination, install, type Project } from "./project.js";

/** Each engine meets both values of everything else. */
const MATRIX: readonly Combination[] = [
  { engine: "hcl", source: "tarball", manager: "pnpm", type: "module", node: "oldest" },
  { engine: "pulumi", source: "tarball", manager: "npm", type: "commonjs", node: "oldest" },
  { engine: "cdktf", source: "tarball", manager: "npm", type: "module", node: "newest" },
  { engine: "cdktn", source: "tarball", manager: "npm", type: "module", node: "oldest" },
  { engine: "hcl", source: "git", manager: "npm", type: "commonjs", node: "newest" },
  { engine: "pulumi", source: "git", manager: "pnpm", type: "module", node: "newest" },
  { engine: "cdktn", source: "git", manager: "pnpm", type: "commonjs", node: "newest" },
  { engine: "cdktf", source: "git", manager: "pnpm", type: "commonjs", node: "oldest" },
];

type Settings = Readonly<Record<string, string>>;

async function underPulumi({ dir, env, run }: Project, settings: Settings, servers: Environment): Promise<void> {
  cpSync(join(__dirname, "pulumi-up.cjs"), join(dir, "up.cjs"));
  const variables = { ...(await rig.pulumiEnvironment(env.PATH)), ...servers };
  for (const operation of ["up", "preview"])
    await run("node", ["up.cjs", JSON.stringify(settings), operation], variables);
}

async function underTerraform(dir: string, settings: Settings, env: Environment): Promise<void> {
  const terraform = await rig.startTerraform({ dir, install: false, env });
  const variables = Object.entries(settings).map(([name, value]) => `-var=${name}=${value}`);
  await terraform.apply(variables);
  const { changes, output } = await terraform.plan(variables);
  if (Object.keys(changes).length > 0) throw new Error(`The second plan is not empty:\n${output}`);
}

async function deploy(
  engine: Combination["engine"],
  project: Project,
  pebble: rig.Pebble,
  bind: rig.Bind,
): Promise<void> {
  const { dir, env, run } = project;
  const settings = { domain: "example.com", directory: pebble.directory, resolvers: JSON.stringify([bind.address]) };
  const servers = { ...bind.env, NODE_EXTRA_CA_CERTS: pebble.caBundlePath };
  if (engine === "pulumi") await underPulumi(project, settings, servers);
  else {
    if (engine === "hcl") await run("certwright", ["install-provider"]);
    else await run("node", ["main.js"], rig.terraformEnvironment());
    const stack = engine === "hcl" ? dir : join(dir, "cdktf.out/stacks/acme");
    await underTerraform(stack, settings, { ...env, ...servers });
  }
  const delivered = (name: string): string => readFileSync(join(dir, "tls", name), "utf8");
  await rig.handshake({
    key: delivered("key.pem"),
    cert: delivered("chain.pem"),
    ca: pebble.root,
    servername: "www.example.com",
  });
  await run("certwright", ["status"], servers);
}

async function main(): Promise<void> {
  const chosen = MATRIX.filter((row) => process.argv.slice(2).every((word) => Object.values(row).includes(word)));
  if (chosen.length === 0) throw new Error("No combination has all of those values.");
  const commit = (await rig.runOk("git", ["rev-parse", "HEAD"], { cwd: rig.CHECKOUT })).trim();
  const bind = await rig.startBind();
  const pebble = await rig.startPebble({ dns: bind });
  let tarball: string | undefined;
  for (const row of chosen) {
    const label = `${row.engine}, ${row.source}, ${row.manager}, ${row.type}`;
    try {
      const spec = row.source === "git" ? `git+file://${rig.CHECKOUT}#${commit}` : `file:${(tarball ??= await pack())}`;
      const project = await install(row, spec);
      await deploy(row.engine, project, pebble, bind);
      console.log(`passed: ${label}, Node ${(await project.run("node", ["--version"])).trim()}`);
    } catch (error) {
      console.error(`FAILED: ${label}, ${row.node} Node\n${messageOf(error)}`);
      process.exitCode = 1;
    }
  }
  await Promise.all([pebble.stop(), bind.stop()]);
}

void main();
