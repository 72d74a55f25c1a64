import { CertwrightError } from "../../errors/index.js";
import type { Context } from "../../support/context.js";
import { MINUTE } from "../../support/duration.js";
import { runProgram } from "../../support/program.js";
import { quote } from "../../support/text.js";

export async function reload(command: readonly string[], context: Context): Promise<void> {
  const failure = await runProgram(command, context, 2 * MINUTE);
  if (failure === undefined) return;
  // Only the program is named, because an argument may be a credential.
  const problem = `the reload command ${quote(command[0])} ${failure.reason}${failure.output && `: ${failure.output}`}`;
  throw new CertwrightError("RELOAD_FAILED", problem, {
    remedy: "The new files are in place. Fix the command, which is a list of words and gets no shell, and run again.",
    path: ["files", "reloadCommand"],
  });
}
