import { randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, rmdirSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { MINUTE } from "../../support/duration.js";
import { Backoff } from "../../support/wait.js";
import { hasCode, unless } from "./durable.js";

export interface Change {
  /** Creates the claim, a file or a folder, at this path. */
  stage(claim: string): Promise<void> | void;
  isExpected(): boolean;
  /** One rename, out of the claim or into it. */
  commit(claim: string): void;
}

/**
 * Compare-and-set on a file, with no lock that could go stale. A writer puts a claim in a folder beside the file,
 * removes every other claim there, compares, and commits with a rename that needs its own claim to exist still. Of any
 * two writers at least one sees the other's claim, so the other has either committed before the comparison or can no
 * longer commit, however long it stalls. The claim of a dead process is removed like any other.
 *
 * Returns whether the change was made.
 */
export async function changeFile(file: string, change: Change): Promise<boolean> {
  const claims = join(dirname(file), `.${basename(file)}.claims`);
  const backoff = new Backoff({ deadline: Date.now() + MINUTE, firstMs: 2, maxMs: 200 });
  while (change.isExpected()) {
    const name = randomUUID();
    const claim = join(claims, name);
    try {
      mkdirSync(claims, { recursive: true, mode: 0o700 });
      await change.stage(claim);
      const names = readdirSync(claims);
      if (names.includes(name)) {
        for (const rival of names) if (rival !== name) rmSync(join(claims, rival), { recursive: true, force: true });
        if (!change.isExpected()) return false;
        change.commit(claim);
        return true;
      }
    } catch (error) {
      // A rival removed our claim or the folder, or committed while we were removing its claim.
      if (!hasCode(error, "ENOENT", "ENOTEMPTY")) throw error;
    } finally {
      unless(["ENOTEMPTY"], () => rmSync(claim, { recursive: true, force: true }));
      removeIfEmpty(claims);
    }
    if (!(await backoff.wait())) break;
  }
  return false;
}

export function removeIfEmpty(folder: string): boolean {
  try {
    rmdirSync(folder);
    return true;
  } catch {
    return false; // It is in use. An empty folder that stays does no harm either.
  }
}
