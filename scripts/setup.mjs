// Makes a fresh clone ready to run: installs the dependencies if they are missing or stale, then builds.
import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command, ...args) {
  const { status } = spawnSync(command, args, { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}

// npm writes its own copy of the lock file last, so that copy's age is the age of the installation.
if (modified("node_modules/.package-lock.json") < modified("package-lock.json")) {
  console.log("Installing npm dependencies…");
  run("npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error");
}
run(process.execPath, "scripts/build.mjs");
