// The provider's entry point. Terraform starts it up to five times for one command, and much of a start is compiling.
// So the build makes serve.js one bundle, and what V8 has compiled of it is kept beside it. Node's own compile cache
// needs Node 22, and keeps only what the first of those five processes happened to run.
import { accessSync, constants, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Script } from "node:vm";
import type * as Serve from "./serve.js";

type Bundle = (load: NodeJS.Require, module: { exports: object }, folder: string) => void;

const filename = join(__dirname, "serve.js");
// V8 refuses a cache from another version of itself, but knows the source only by its length.
const cacheFile = `${filename}.${process.version}-${process.arch}-${Math.round(statSync(filename).mtimeMs)}.cache`;

/** The cache is only ever a help: a package that cannot be written to starts more slowly, and that is all. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** The first line lists the kinds of call whose functions are in the code that follows it. */
function keep(script: Script, kinds: ReadonlySet<string>): void {
  accessSync(__dirname, constants.W_OK);
  const draft = `${cacheFile}.${process.pid}`;
  try {
    const head = Buffer.from(`${[...kinds].join()}\n`);
    writeFileSync(draft, Buffer.concat([head, script.createCachedData()]), { flag: "wx", flush: true });
    renameSync(draft, cacheFile);
  } finally {
    rmSync(draft, { force: true });
  }
}

const cache = attempt(() => readFileSync(cacheFile));
// The bundle is one function, all in ASCII, which is quicker to read as Latin-1.
const source = readFileSync(filename, "latin1");
const codeStart = (cache?.indexOf("\n") ?? -1) + 1;
const script = new Script(source, { filename, cachedData: cache?.subarray(codeStart) });
const learnt = cache && !script.cachedDataRejected ? cache.toString("utf8", 0, codeStart - 1).split(",") : [];

const bundle = { exports: {} };
(script.runInThisContext() as Bundle)(require, bundle, __dirname);
process.once("exit", () => {
  const kinds = new Set([...learnt, ...(bundle.exports as typeof Serve).served]);
  if (kinds.size > learnt.length) attempt(() => keep(script, kinds));
});
