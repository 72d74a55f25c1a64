import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { Context } from "../../support/context.js";
import { requiredProvidersBlock } from "../../terraform/address.js";
import { LOCAL_MIRROR, writeMirror } from "../../terraform/mirror.js";
import { print } from "../output.js";

interface Options {
  readonly user?: boolean;
  readonly dir?: string;
}

/** Standard output gets the block alone, so that it can be sent to a file. */
export function run({ user, dir }: Options, { projectDir, report }: Context): Promise<void> {
  const root = user ? join(homedir(), ".terraform.d", "plugins") : resolve(projectDir, dir ?? LOCAL_MIRROR);
  writeMirror(root);
  report("progress", `Installed the provider in ${root}.`);
  report(
    "progress",
    `Add this block to your configuration if it is not there yet, then run "terraform init${dir === undefined ? "" : ` -plugin-dir=${dir}`}".\n`,
  );
  print(requiredProvidersBlock().trimEnd());
  return Promise.resolve();
}
