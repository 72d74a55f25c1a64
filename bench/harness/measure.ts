import { join } from "node:path";
import { build } from "esbuild";
import { shared } from "../../src/support/concurrency.js";
import { CHECKOUT, createProject, type Pebble, runOk, type RunOptions } from "../../test/rig/index.js";
import type { Sample } from "./compare.js";
import { watchMemory } from "./memory.js";

export interface MeasureOptions {
  /** Counts the requests that reach this CA. */
  readonly pebble?: Pick<Pebble, "counts">;
  /** Takes the peak memory of the child processes whose command line matches. */
  readonly memoryOf?: RegExp;
}

/** Times `work`, and passes on its result for verification. */
export async function measure<T>(
  work: () => Promise<T>,
  { pebble, memoryOf }: MeasureOptions = {},
): Promise<Sample & { result: T }> {
  const before = pebble?.counts();
  const endWatch = memoryOf && watchMemory(memoryOf);
  const started = performance.now();
  try {
    const result = await work();
    const ms = performance.now() - started;
    return { ms, result, requests: pebble?.counts(before).requests, peakMb: endWatch?.() };
  } finally {
    endWatch?.();
  }
}

const bundles = new Map<string, Promise<string>>();

/** As plain JavaScript beside the built package, so that no compiler adds to the worker's time or memory. */
async function bundle(file: string): Promise<string> {
  const outfile = join(createProject(), "worker.cjs");
  const contents = `
    import { readFileSync } from "node:fs";
    import { peakMbOf } from "./memory.js";
    import { run } from ${JSON.stringify(file)};
    const input = JSON.parse(readFileSync(0, "utf8"));
    const started = performance.now();
    run(input).then((result) => {
      const sample = { ms: performance.now() - started, peakMb: peakMbOf(process.pid), result };
      process.stdout.write(JSON.stringify(sample), () => process.exit());
    });`;
  await build({
    stdin: { contents, resolveDir: __dirname },
    outfile,
    bundle: true,
    platform: "node",
    packages: "external",
    external: ["certwright", "certwright/*"],
    supported: { "dynamic-import": false },
  });
  return outfile;
}

/**
 * Calls `run(input)`, as exported by `file`, in a new process, and times that call. There `certwright` is the build.
 * Input and result travel as JSON.
 */
export async function measureWorker(
  file: string,
  input: unknown,
  { pebble, env, cwd }: Pick<MeasureOptions, "pebble"> & Pick<RunOptions, "env" | "cwd"> = {},
): Promise<Sample & { result: unknown }> {
  const script = await shared(bundles, file, () => bundle(file));
  const options = { cwd, env: { NODE_PATH: join(CHECKOUT, "node_modules"), ...env }, input: JSON.stringify(input) };
  const { requests, result: printed } = await measure(() => runOk(process.execPath, [script], options), { pebble });
  return { ...(JSON.parse(printed) as Sample & { result: unknown }), requests };
}
