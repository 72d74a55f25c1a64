import { readdirSync } from "node:fs";
import { join } from "node:path";
import { runOk } from "../../test/rig/process.js";
import { CHECKOUT } from "../../test/rig/project.js";
import { tempDir } from "../../test/rig/temp.js";

/** Runs `npm pack`, which builds with declarations first, and gives the tarball's path. */
export async function pack(): Promise<string> {
  const folder = tempDir("pack");
  await runOk("npm", ["pack", "--pack-destination", folder], { cwd: CHECKOUT });
  return join(folder, String(readdirSync(folder)[0]));
}
