import { readFileSync } from "node:fs";
import { join } from "node:path";
import { run, runOk, tempDir, tool, writeFiles } from "../../rig/index.js";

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

/** The RFC 5280 lints that end in an error or worse for any of these certificates and CRLs. */
export async function lintErrors(pems: readonly string[]) {
  const cwd = tempDir("zlint");
  const files = Object.fromEntries(pems.map((pem, index) => [`${index}.pem`, pem]));
  writeFiles(cwd, files);
  const args = ["-includeSources", "RFC5280,RFC5480,RFC3279,RFC8813", ...Object.keys(files)];
  const reports = (await runOk(await tool("zlint"), args, { cwd })).trim().split("\n");
  expect(reports).toHaveLength(pems.length);
  return reports.flatMap((line) => {
    const results = JSON.parse(line);
    expect(Object.values(results)).toContainEqual({ result: "pass" });
    return Object.keys(results).filter((name) => ["error", "fatal"].includes(results[name].result));
  });
}
