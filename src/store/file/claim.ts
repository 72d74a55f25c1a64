import { hash, randomUUID } from "node:crypto";
import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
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
 * Compare-and-set on the file of `entry`, with no lock that could go stale. A writer puts a claim in the folder
 * `claims`, removes every other claim on that entry, compares, and commits with a rename that needs its own claim to
 * exist still. Of any two writers at least one sees the other's claim, so the other has either committed before the
 * comparison or can no longer commit, however long it stalls. The claim of a dead process is removed like any other.
 *
 * Returns whether the change was made.
 */
export async function changeFile(claims: string, entry: string, change: Change): Promise<boolean> {
  const prefix = hash("sha256", entry).slice(0, 32);
  const backoff = new Backoff({ deadline: Date.now() + MINUTE, firstMs: 2, maxMs: 200 });
  do {
    const name = `${prefix}-${randomUUID()}`;
    const claim = join(claims, name);
    try {
      await change.stage(claim);
      const names = readdirSync(claims).filter((other) => other.startsWith(prefix));
      if (names.includes(name)) {
        for (const rival of names) if (rival !== name) rmSync(join(claims, rival), { recursive: true, force: true });
        if (!change.isExpected()) return false;
        change.commit(claim);
        return true;
      }
    } catch (error) {
      // A rival removed our claim, or committed while we were removing its claim.
      if (!hasCode(error, "ENOENT", "ENOTEMPTY")) throw error;
    } finally {
      if (existsSync(claim)) unless(["ENOTEMPTY"], () => rmSync(claim, { recursive: true, force: true }));
    }
  } while ((await backoff.wait()) && change.isExpected());
  return false;
}
