import { spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, realpathSync, writeFileSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

let root: string | undefined;

/** A new empty folder, removed when this process ends unless `CERTWRIGHT_RIG_KEEP` is set. */
export function tempDir(label = "dir"): string {
  root ??= createRoot();
  return mkdtempSync(join(root, `${label}-`));
}

function createRoot(): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "certwright-")));
  if (process.env.CERTWRIGHT_RIG_KEEP) return folder;
  // Jest keeps `exit` handlers from running, but the end of a pipe is seen however this process dies.
  const script = 'read _; rm -rf "$0" || { sleep 2; chmod -R u+rwx "$0"; rm -rf "$0"; }';
  const janitor = spawn("/bin/sh", ["-c", script, folder], { detached: true, stdio: ["pipe", "ignore", "ignore"] });
  janitor.unref();
  (janitor.stdin as Socket).unref();
  return folder;
}

/** Writes files by relative path, making the folders on the way. */
export function writeFiles(folder: string, files: Readonly<Record<string, string | Uint8Array>>): void {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
}
