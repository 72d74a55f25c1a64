// A project as a release left it, in one JSON file. Git would lose its modes, and ignore its store and its state.
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import type { Environment } from "../../src/support/context.js";

export const STORED = join(__dirname, "stored");

type Entry = { readonly link: string } | { readonly mode: string; readonly lines?: readonly string[] };

export interface Snapshot {
  /** A time just after it was written, at which nothing is due. */
  readonly clock: string;
  /** Its throw-away passphrase and variables. */
  readonly env: Environment;
  /** By path. A folder has no lines. */
  readonly files: Readonly<Record<string, Entry>>;
}

/** These paths of a folder, and everything below them. */
export function capture(folder: string, paths: readonly string[]): Snapshot["files"] {
  const entriesAt = (path: string): [string, Entry][] => {
    const full = join(folder, path);
    const stat = fs.lstatSync(full);
    const mode = (stat.mode & 0o777).toString(8);
    if (stat.isSymbolicLink()) return [[path, { link: fs.readlinkSync(full) }]];
    if (stat.isFile()) return [[path, { mode, lines: fs.readFileSync(full, "utf8").split("\n") }]];
    return [[path, { mode }], ...fs.readdirSync(full).flatMap((name) => entriesAt(`${path}/${name}`))];
  };
  return Object.fromEntries(paths.flatMap(entriesAt));
}

export function restore(folder: string, files: Snapshot["files"]): void {
  for (const [path, entry] of Object.entries(files)) {
    const full = join(folder, path);
    fs.mkdirSync(dirname(full), { recursive: true });
    if ("link" in entry) {
      fs.symlinkSync(entry.link, full);
      continue;
    }
    if (entry.lines) fs.writeFileSync(full, entry.lines.join("\n"));
    else fs.mkdirSync(full);
    fs.chmodSync(full, entry.mode);
  }
}
