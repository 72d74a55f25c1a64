// Synthesizes CDKTF and CDK Terrain apps against the built package.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import type { Environment } from "../../src/support/context.js";
import { runOk } from "./process.js";
import { terraformEnvironment } from "./terraform.js";

/** Turns a project's `main.ts` into `main.js`, which starts faster than under a TypeScript loader. */
export function compileApp(dir: string): void {
  buildSync({ entryPoints: [join(dir, "main.ts")], outdir: dir, format: "cjs", platform: "node", tsconfigRaw: {} });
}

/**
 * Runs `main.ts` of a folder from `createProject`, and gives each stack's folder by name, ready for
 * `startTerraform({ dir, install: false })`. It rejects with the app's output if the app fails.
 */
export async function synth(
  dir: string,
  { env }: { readonly env?: Environment } = {},
): Promise<Record<string, string>> {
  compileApp(dir);
  await runOk(process.execPath, ["main.js"], { cwd: dir, env: { ...terraformEnvironment(), ...env } });
  const stacks = join(dir, "cdktf.out/stacks");
  return Object.fromEntries(readdirSync(stacks).map((name) => [name, join(stacks, name)]));
}
