import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { promisify } from "node:util";
import { invalidInput } from "../../errors/index.js";
import type { Context } from "../../support/context.js";
import { SECOND } from "../../support/duration.js";
import { quote } from "../../support/text.js";
import type { FilesDestination } from "../destination.js";

/** The numbers for `chown`, where -1 changes nothing. */
export async function resolveOwnership(
  { owner, group }: FilesDestination,
  context: Context,
): Promise<{ uid: number; gid: number }> {
  return { uid: await idOf(owner, "passwd", context), gid: await idOf(group, "group", context) };
}

async function idOf(name: string | undefined, database: "passwd" | "group", { env }: Context): Promise<number> {
  if (name === undefined) return -1;
  if (/^\d{1,9}$/.test(name)) return Number(name);
  // getent also knows accounts from a directory service. Not every system has it.
  const entries = await promisify(execFile)("getent", ["--", database, name], { env, timeout: 30 * SECOND })
    .then(({ stdout }) => stdout)
    .catch(() => readFile(`/etc/${database}`, "utf8"))
    .catch(() => "");
  const id = entries
    .split("\n")
    .map((line) => line.split(":"))
    .find(([entry]) => entry === name)?.[2];
  if (id !== undefined) return Number(id);
  const [noun, field] = database === "passwd" ? ["user", "owner"] : ["group", "group"];
  throw invalidInput(`there is no ${noun} ${quote(name)} on this machine`, "Create it, or give its number.", [
    "files",
    field,
  ]);
}
