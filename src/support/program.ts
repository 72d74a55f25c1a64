import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import type { Socket } from "node:net";
import { messageOf, systemCodeOf } from "../errors/index.js";
import type { Context } from "./context.js";
import { formatDuration } from "./duration.js";
import { containsPrivateKey, printable } from "./text.js";
import { throwIfAborted } from "./wait.js";

export interface ProgramFailure {
  /** Completes "the program …". */
  readonly reason: string;
  /** The start of what it wrote, safe for a terminal. */
  readonly output: string;
}

const MAX_OUTPUT_LENGTH = 2000;
/** How long the output of a failed command may trail its exit. */
const DRAIN_MS = 500;

/** Runs a user's program, with no shell. Its output is kept for the failure, as our own may be an engine's protocol. */
export async function runProgram(
  [program = "", ...args]: readonly string[],
  { env, projectDir, signal }: Pick<Context, "env" | "projectDir" | "signal">,
  timeoutMs: number,
): Promise<ProgramFailure | undefined> {
  throwIfAborted(signal);
  const deadline = AbortSignal.timeout(Math.ceil(timeoutMs));
  let child: ChildProcess | undefined;
  let output = "";
  let reason: string;
  try {
    // Its own process group, so that the deadline also ends whatever it started.
    const detached = process.platform !== "win32";
    // A machine that renews from a shared store need not have the project.
    const cwd = existsSync(projectDir) ? projectDir : undefined;
    child = spawn(program, args, { cwd, env, stdio: ["ignore", "pipe", "pipe"], detached });
    for (const pipe of [child.stdout, child.stderr] as Socket[]) {
      pipe.setEncoding("utf8").on("data", (text: string) => (output += output.length < MAX_OUTPUT_LENGTH ? text : ""));
    }
    const closed = once(child, "close").catch(() => undefined);
    // Not "close": a daemon that the command leaves running holds the pipes open.
    await once(child, "exit", { signal: AbortSignal.any([deadline, signal]) });
    if (child.exitCode === 0) return undefined;
    reason = child.signalCode ? `was ended by ${child.signalCode}` : `exited with status ${String(child.exitCode)}`;
    await Promise.race([closed, once(AbortSignal.timeout(DRAIN_MS), "abort")]);
  } catch (error) {
    if (child) stop(child);
    throwIfAborted(signal);
    reason = deadline.aborted
      ? `did not finish within ${formatDuration(timeoutMs)}`
      : `could not be started (${systemCodeOf(error) ?? printable(messageOf(error))})`;
  } finally {
    for (const pipe of [child?.stdout, child?.stderr] as (Socket | undefined)[]) pipe?.unref();
  }
  return {
    reason,
    output: containsPrivateKey(output) ? "(a private key, not shown)" : printable(output, MAX_OUTPUT_LENGTH),
  };
}

function stop({ pid }: ChildProcess): void {
  try {
    if (pid !== undefined) process.kill(process.platform === "win32" ? pid : -pid, "SIGKILL");
  } catch (error) {
    if (!["ESRCH", "EPERM"].includes(systemCodeOf(error) ?? "")) throw error;
  }
}
