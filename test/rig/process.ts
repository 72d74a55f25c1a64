import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync, readFileSync } from "node:fs";
import type { Socket } from "node:net";
import { join } from "node:path";
import { messageOf } from "../../src/errors/index.js";
import type { Environment } from "../../src/support/context.js";
import { Backoff } from "../../src/support/wait.js";
import { tempDir } from "./temp.js";

export interface RunOptions {
  readonly cwd?: string;
  /** Added to this process's environment. `undefined` removes a variable. */
  readonly env?: Environment;
  readonly input?: string | Uint8Array;
  /** Receives the process as it starts, for instance to send it a signal. */
  readonly onSpawn?: (child: ChildProcess) => void;
}

export interface RunResult {
  /** `null` when a signal ended it. */
  readonly status: number | null;
  readonly stdout: string;
  readonly stdoutBytes: Buffer;
  readonly stderr: string;
  /** Both streams. */
  readonly output: string;
}

/** Runs a command to its end. A failing status is a result, not an error. */
export function run(command: string, args: readonly string[], options: RunOptions = {}): Promise<RunResult> {
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, { cwd: options.cwd, env: { ...process.env, ...options.env } });
    const [out, err]: [Buffer[], Buffer[]] = [[], []];
    child.stdout.on("data", (chunk: Buffer) => out.push(chunk));
    child.stderr.on("data", (chunk: Buffer) => err.push(chunk));
    // A command need not read its input.
    child.stdin.on("error", () => undefined).end(options.input);
    child.on("error", reject).on("close", (status) => {
      const stdoutBytes = Buffer.concat(out);
      const [stdout, stderr] = [stdoutBytes.toString(), Buffer.concat(err).toString()];
      resolve({ status, stdout, stdoutBytes, stderr, output: stdout + stderr });
    });
    options.onSpawn?.(child);
  });
}

/** Runs a command that has to succeed, and gives its standard output. */
export async function runOk(command: string, args: readonly string[], options?: RunOptions): Promise<string> {
  const { status, stdout, output } = await run(command, args, options);
  if (status !== 0) throw new Error(`${command} ${args.join(" ")} ended with status ${String(status)}:\n${output}`);
  return stdout;
}

export interface Daemon {
  readonly pid: number;
  /** Everything it has written so far. It comes from a file, so it never lags behind a reply. */
  readonly log: () => string;
  readonly stop: () => Promise<void>;
}

export interface DaemonOptions extends Pick<RunOptions, "cwd" | "env"> {
  /** A line of its log, or a probe. A probe that throws counts as "not yet". */
  readonly ready: RegExp | ((log: string) => boolean | Promise<boolean>);
}

// The server leads a process group of its own, beside a watcher that ends the group when our pipe closes.
const TIED_TO_PARENT = 'exec 3<&0; { read _ <&3; kill -s KILL 0; } & exec "$@" </dev/null 3<&-';

/** Starts a server that dies with this process, and waits until it is ready. */
export async function startDaemon(command: string, args: readonly string[], options: DaemonOptions): Promise<Daemon> {
  const logFile = join(tempDir("log"), "log");
  const output = openSync(logFile, "a");
  const child = spawn("/bin/sh", ["-c", TIED_TO_PARENT, "sh", command, ...args], {
    cwd: options.cwd,
    env: { ...process.env, ...options.env },
    detached: true,
    stdio: ["pipe", output, output],
  });
  closeSync(output);
  const exited = new Promise((resolve) => child.once("exit", resolve));
  child.unref();
  (child.stdin as Socket).unref();

  const log = () => readFileSync(logFile, "utf8");
  const stop = async () => {
    child.ref();
    child.stdin?.destroy();
    await exited;
  };
  const { ready } = options;
  const isReady = async () => (typeof ready === "function" ? ready(log()) : ready.test(log()));
  const backoff = new Backoff({ deadline: Date.now() + 120_000, maxMs: 200 });
  while (!(await isReady().catch(() => false))) {
    if (child.exitCode === null && child.signalCode === null && (await backoff.wait())) continue;
    await stop();
    throw new Error(`${command} did not start:\n${log().slice(-4000)}`);
  }
  return { pid: child.pid!, log, stop };
}

/** Starts again, on new ports, when a program outside the rig took one in between. */
export async function retryOnBusyPort<T>(start: () => Promise<T>, attempts = 4): Promise<T> {
  try {
    return await start();
  } catch (error) {
    if (attempts === 1 || !/address (already )?in use/i.test(messageOf(error))) throw error;
    return retryOnBusyPort(start, attempts - 1);
  }
}
