// The provider's entry point. Terraform starts it up to five times for one command, and much of a start is compiling.
// So the build makes serve.js one bundle, and what V8 has compiled of it is kept beside it. Node's own compile cache
// needs Node 22, and keeps only what the first of those five processes happened to run.
import { accessSync, constants, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Script } from "node:vm";

/** Each of this many starts adds the functions that it ran. The first byte of the cache counts them. */
const LEARNING_STARTS = 8;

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

function keep(script: Script, starts: number): void {
  accessSync(__dirname, constants.W_OK);
  const draft = `${cacheFile}.${process.pid}`;
  try {
    writeFileSync(draft, Buffer.concat([Buffer.of(starts), script.createCachedData()]), { flag: "wx", flush: true });
    renameSync(draft, cacheFile);
  } finally {
    rmSync(draft, { force: true });
  }
}

const cache = attempt(() => readFileSync(cacheFile));
// The bundle is one function, all in ASCII, which is quicker to read as Latin-1.
const source = readFileSync(filename, "latin1");
const script = new Script(source, { filename, cachedData: cache?.subarray(1) });
const starts = script.cachedDataRejected ? 0 : (cache?.[0] ?? 0);
if (starts < LEARNING_STARTS) process.once("exit", () => attempt(() => keep(script, starts + 1)));
(script.runInThisContext() as (load: NodeJS.Require, folder: string) => void)(require, __dirname);
