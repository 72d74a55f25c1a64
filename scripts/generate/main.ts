// Writes every generated file. With --check it writes nothing, and fails if one is out of date.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { format, resolveConfig } from "prettier";

/** What each file in `generators/` exports as `generate`: file contents by path from the project's root. */
export type Generated = Record<string, string>;

/** Folders that hold nothing but generated files, so that anything else in them is a leftover. */
const OWNED_FOLDERS = ["schema", "docs/reference", "src/pulumi/generated", "src/cdk/generated"];

async function generateAll(): Promise<Map<string, string>> {
  const files = new Map<string, string>();
  const folder = join(__dirname, "generators");
  for (const name of readdirSync(folder).sort()) {
    const { generate } = (await import(join(folder, name))) as { generate: () => Generated | Promise<Generated> };
    for (const [filepath, text] of Object.entries(await generate())) {
      files.set(filepath, await format(text, { ...(await resolveConfig(filepath)), filepath }));
    }
  }
  return files;
}

async function main(): Promise<void> {
  const files = await generateAll();
  const stale = [...files].filter(([path, text]) => !existsSync(path) || readFileSync(path, "utf8") !== text);
  const leftovers = OWNED_FOLDERS.filter(existsSync)
    .flatMap((folder) => readdirSync(folder).map((name) => `${folder}/${name}`))
    .filter((path) => !files.has(path));

  if (process.argv.includes("--check")) {
    const drifted = [...stale.map(([path]) => path), ...leftovers];
    for (const path of drifted) console.error(`${path} is out of date. Run "npm run generate".`);
    if (drifted.length > 0) process.exitCode = 1;
    else console.log(`${files.size} generated files are up to date.`);
    return;
  }
  for (const path of leftovers) rmSync(path);
  for (const [path, text] of stale) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  }
}

void main();
