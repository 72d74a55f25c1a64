// Checks the tarball that `npm pack` writes. It needs no registry.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { run, runOk } from "../../test/rig/process.js";
import { CHECKOUT } from "../../test/rig/project.js";
import { tempDir } from "../../test/rig/temp.js";
import { pack } from "./tarball.js";

const SHIPPED = /^(package\.json|README\.md|LICENSE|schema\/[\w-]+\.json|dist\/.+\.(js|d\.ts|bin|LICENSE\.txt))$/;
const PRIVATE_KEY = /PRIVATE KEY-----(\s|\\n)*[A-Za-z0-9+/]{40}/;

async function faultsInFiles(tarball: string): Promise<string[]> {
  const folder = tempDir("unpacked");
  await runOk("tar", ["-xzf", tarball, "--strip-components=1", "-C", folder]);
  const paths = readdirSync(folder, { recursive: true, encoding: "utf8" });
  return paths.flatMap((path) => {
    if (!statSync(join(folder, path)).isFile()) return [];
    if (!SHIPPED.test(path) || path.includes(".test.")) return `${path} does not belong in the package.`;
    const text = readFileSync(join(folder, path), "latin1");
    if (PRIVATE_KEY.test(text)) return `${path} holds a private key.`;
    const isLocal = [CHECKOUT, homedir()].some((local) => text.includes(`"${local}/`) || text.includes(` ${local}/`));
    return isLocal ? `${path} holds a path of this machine.` : [];
  });
}

async function faultsFrom(command: string, ...args: string[]): Promise<string[]> {
  const { status, output } = await run(join(CHECKOUT, "node_modules/.bin", command), args);
  return status === 0 ? [] : [`${command}:\n${output}`];
}

function faultsInLockFile(): string[] {
  const namesRegistry = readFileSync(join(CHECKOUT, "package-lock.json"), "utf8").includes('"resolved":');
  return namesRegistry ? ["package-lock.json names a registry. Write it with this project's .npmrc."] : [];
}

async function main(): Promise<void> {
  const tarball = await pack();
  const found = await Promise.all([
    faultsInFiles(tarball),
    faultsFrom("publint", "run", tarball, "--strict"),
    faultsFrom("attw", tarball, "--no-definitely-typed"),
  ]);
  const faults = [...found.flat(), ...faultsInLockFile()];
  for (const fault of faults) console.error(fault);
  if (faults.length > 0) process.exitCode = 1;
  else console.log("The tarball is clean, and publint and attw accept it.");
}

void main();
