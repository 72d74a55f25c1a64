// A user's project, outside the checkout: an ACME example with nothing installed but what its package.json names.
import { existsSync, readFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import type { Environment } from "../../../src/support/context.js";
import { CHECKOUT, runOk, tempDir, writeFiles } from "../../../test/rig/index.js";

export interface Combination {
  readonly engine: "pulumi" | "cdktf" | "cdktn" | "hcl";
  readonly source: "tarball" | "git";
  readonly manager: "npm" | "pnpm";
  readonly type: "commonjs" | "module";
  readonly node: "oldest" | "newest";
}

export interface Project {
  readonly dir: string;
  /** With the chosen Node first on `PATH`. */
  readonly env: Environment;
  readonly run: (command: string, args: readonly string[], env?: Environment) => Promise<string>;
}

interface Manifest {
  readonly dependencies?: Record<string, string>;
  readonly peerDependencies?: Record<string, string>;
}

const NODE = { oldest: "node@20", newest: "node@26" };
const PNPM = "pnpm@10";

const PROGRAMS = { pulumi: "index.ts", cdktf: "main.ts", cdktn: "main.ts", hcl: "main.tf" };

const LIBRARY_USER = `import { AcmeClient, CertmanClient, createCsr, generateKey, PkiClient, ScaiVaultClient } from "certwright";

export const clients = [AcmeClient, CertmanClient, PkiClient, ScaiVaultClient];
void generateKey().then((key) => createCsr({ key, names: ["example.com"] }));
`;

const readManifest = (path: string): Manifest =>
  existsSync(path) ? (JSON.parse(readFileSync(path, "utf8")) as Manifest) : {};

const installed = new Map<string, Promise<string>>();

/** The folder that has a package's command. npm finds or fetches it. */
function folderOf(spec: string): Promise<string> {
  const locate = ["exec", "--yes", `--package=${spec}`, "--call", `command -v ${spec.replace(/@.*/, "")}`];
  const found = installed.get(spec) ?? runOk("npm", locate, { cwd: tempDir() }).then((path) => dirname(path.trim()));
  installed.set(spec, found);
  return found;
}

/** Installs `certwright` from `spec`, and compiles the project with every declaration file checked. */
export async function install({ engine, manager, type, node }: Combination, spec: string): Promise<Project> {
  const dir = tempDir(engine);
  const example = join(CHECKOUT, "examples", engine, "acme");
  const { dependencies } = readManifest(join(example, "package.json"));
  const manifest = {
    private: true,
    type,
    dependencies: { ...dependencies, certwright: spec },
    devDependencies: { "@types/node": "^20.19.0", typescript: "^5.9.0" },
  };
  // The second is what Pulumi's older template and CDKTF's have. It does not read `exports`.
  const modules = type === "module" ? { module: "nodenext" } : { module: "commonjs", moduleResolution: "node10" };
  writeFiles(dir, {
    "package.json": JSON.stringify(manifest),
    "tsconfig.json": JSON.stringify({
      compilerOptions: { ...modules, target: "es2022", strict: true, types: ["node"] },
    }),
    // From git the package has to be built, which pnpm does only when told.
    "pnpm-workspace.yaml": JSON.stringify({ onlyBuiltDependencies: [`certwright@${spec}`] }),
    "library.ts": LIBRARY_USER,
    [PROGRAMS[engine]]: readFileSync(join(example, PROGRAMS[engine])),
    ...(engine.startsWith("cdk") && { "cdktf.json": readFileSync(join(example, "cdktf.json")) }),
  });

  // `npm run` puts the checkout's own commands on PATH.
  const inherited = (process.env.PATH ?? "").split(delimiter).filter((folder) => !folder.includes("node_modules"));
  const folders = [await folderOf(NODE[node]), await folderOf(PNPM), join(dir, "node_modules/.bin"), ...inherited];
  const env = { PATH: folders.join(delimiter), NODE_PATH: undefined };
  const run: Project["run"] = (command, args, more) => runOk(command, args, { cwd: dir, env: { ...env, ...more } });
  await run(manager, ["install", "--prefer-offline", ...(manager === "npm" ? ["--no-audit", "--no-fund"] : [])]);

  const { peerDependencies = {} } = readManifest(join(CHECKOUT, "package.json"));
  const strays = Object.keys(peerDependencies).filter(
    (name) =>
      !(name in manifest.dependencies) &&
      ["node_modules", "node_modules/.pnpm/node_modules"].some((folder) => existsSync(join(dir, folder, name))),
  );
  if (strays.length > 0) throw new Error(`Peers that nothing asked for were installed: ${strays.join(", ")}`);

  await run("tsc", []);
  await run("node", ["library.js"]);
  return { dir, env, run };
}
