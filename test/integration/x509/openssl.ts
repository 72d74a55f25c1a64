import { readFileSync } from "node:fs";
import { join } from "node:path";
import { run, tempDir, writeFiles } from "../../rig/index.js";

/** Runs `openssl` in a new folder that holds `files`. Arguments are separated by spaces. */
export async function openssl(command: string, files: Record<string, string | Uint8Array> = {}) {
  const cwd = tempDir("openssl");
  writeFiles(cwd, files);
  const result = await run("openssl", command.split(" "), { cwd });
  return { ...result, read: (name: string) => readFileSync(join(cwd, name)) };
}

/** What a command that must succeed prints. */
export async function opensslOutput(command: string, files: Record<string, string | Uint8Array> = {}) {
  const { status, output, stdoutBytes } = await openssl(command, files);
  if (status !== 0) throw new Error(`openssl ${command} failed:\n${output}`);
  return stdoutBytes;
}
