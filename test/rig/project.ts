import { cpSync, existsSync, mkdirSync, symlinkSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { run, type RunOptions, type RunResult } from "./process.js";
import { tempDir, writeFiles } from "./temp.js";

export const CHECKOUT = resolve(__dirname, "../..");
export const CLI = join(CHECKOUT, "dist/cli/main.js");

const PEERS = ["@pulumi", "@types", "cdktf", "cdktn", "constructs"];

export interface ProjectOptions {
  /** A folder below `examples/` to start from. */
  readonly example?: string;
  readonly files?: Readonly<Record<string, string | Uint8Array>>;
}

/** A scratch folder in which `certwright` is this checkout's build, beside its peers. */
export function createProject({ example, files = {} }: ProjectOptions = {}): string {
  if (!existsSync(join(CHECKOUT, "dist"))) throw new Error('There is no build. Run "npm run build".');
  const folder = tempDir("project");
  if (example !== undefined) {
    // Whoever has tried an example by hand has left a store and dependencies in it.
    const filter = (path: string) => basename(path) !== "node_modules" && !basename(path).startsWith(".");
    cpSync(join(CHECKOUT, "examples", example), folder, { recursive: true, filter });
  }
  writeFiles(folder, files);
  const modules = join(folder, "node_modules");
  mkdirSync(join(modules, ".bin"), { recursive: true });
  symlinkSync(CHECKOUT, join(modules, "certwright"));
  symlinkSync(CLI, join(modules, ".bin/certwright"));
  for (const name of PEERS) symlinkSync(join(CHECKOUT, "node_modules", name), join(modules, name));
  return folder;
}

/** Runs the built `certwright` command, in an empty folder unless `cwd` is given. */
export function runCli(args: readonly string[], options: RunOptions = {}): Promise<RunResult> {
  return run(process.execPath, [CLI, ...args], { ...options, cwd: options.cwd ?? tempDir("cli") });
}
