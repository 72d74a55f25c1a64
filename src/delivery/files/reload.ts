import { spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import type { Socket } from "node:net";
import { CertwrightError, messageOf, systemCodeOf } from "../../errors/index.js";
import { unless } from "../../store/file/durable.js";
import type { Context } from "../../support/context.js";
import { formatDuration, MINUTE } from "../../support/duration.js";
import { containsPrivateKey, printable, quote } from "../../support/text.js";
import { throwIfAborted } from "../../support/wait.js";

const MAX_OUTPUT_LENGTH = 2000;
/** How long the output of a failed command may trail its exit. */
const DRAIN_MS = 500;

/** Runs a reload command, with no shell. Its output is kept for the error, as our own may be an engine's protocol. */
export async function reload(command: readonly string[], context: Context, timeoutMs = 2 * MINUTE): Promise<void> {
  const [program = "", ...args] = command;
  const deadline = AbortSignal.timeout(timeoutMs);
  let child: ChildProcess | undefined;
  let output = "";
  let failure: string;
  try {
    // Its own process group, so that the deadline also ends whatever it started.
    const detached = process.platform !== "win32";
    child = spawn(program, args, {
      cwd: context.projectDir,
      env: context.env,
      stdio: ["ignore", "pipe", "pipe"],
      detached,
    });
    for (const pipe of [child.stdout, child.stderr] as Socket[]) {
      pipe.setEncoding("utf8").on("data", (text: string) => (output += output.length < MAX_OUTPUT_LENGTH ? text : ""));
    }
    const closed = once(child, "close").catch(() => undefined);
    // Not "close": a daemon that the command leaves running holds the pipes open.
    await once(child, "exit", { signal: AbortSignal.any([deadline, context.signal]) });
    if (child.exitCode === 0) return;
    failure = child.signalCode ? `was ended by ${child.signalCode}` : `exited with status ${String(child.exitCode)}`;
    await Promise.race([closed, once(AbortSignal.timeout(DRAIN_MS), "abort")]);
  } catch (error) {
    if (child) stop(child);
    throwIfAborted(context.signal);
    failure = deadline.aborted
      ? `did not finish within ${formatDuration(timeoutMs)}`
      : `could not be started (${systemCodeOf(error) ?? printable(messageOf(error))})`;
  } finally {
    for (const pipe of [child?.stdout, child?.stderr] as (Socket | undefined)[]) pipe?.unref();
  }

  const shown = containsPrivateKey(output) ? "(a private key, not shown)" : printable(output, MAX_OUTPUT_LENGTH);
  // Only the program is named, because an argument may be a credential.
  throw new CertwrightError(
    "RELOAD_FAILED",
    `the reload command ${quote(program)} ${failure}${shown && `: ${shown}`}`,
    {
      remedy: "The new files are in place. Fix the command, which is a list of words and gets no shell, and run again.",
      path: ["files", "reloadCommand"],
    },
  );
}

function stop({ pid }: ChildProcess): void {
  if (pid !== undefined)
    unless(["ESRCH", "EPERM"], () => process.kill(process.platform === "win32" ? pid : -pid, "SIGKILL"));
}
