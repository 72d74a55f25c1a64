import { join } from "node:path";
import { run, type RunResult } from "./process.js";
import { CHECKOUT } from "./project.js";
import { tempDir, writeFiles } from "./temp.js";

const PATHS = {
  certwright: "src/index.ts",
  "certwright/pulumi": "src/pulumi/index.ts",
  "certwright/cdktf": "src/cdk/index.ts",
  "*": "node_modules/*",
};

/** Runs the compiler on these programs, which import this checkout's source as `certwright`. It prints their faults. */
export function typeCheck(files: Readonly<Record<string, string>>): Promise<RunResult> {
  const folder = tempDir("programs");
  const compilerOptions = {
    paths: Object.fromEntries(Object.entries(PATHS).map(([name, path]) => [name, [join(CHECKOUT, path)]])),
    typeRoots: [join(CHECKOUT, "node_modules/@types")],
    types: ["node"],
  };
  const config = { extends: join(CHECKOUT, "tsconfig.json"), compilerOptions, include: ["."] };
  writeFiles(folder, { ...files, "tsconfig.json": JSON.stringify(config) });
  return run(process.execPath, [join(__dirname, "compile.cjs")], { cwd: folder });
}
