// Files that hold no key and belong to no one certificate, such as trust anchors and CRLs.
import { hash } from "node:crypto";
import type { Context } from "../../support/context.js";
import { explained, pathInProject } from "./deliver.js";
import { FileSet, type FileTarget } from "./file-set.js";
import { reload } from "./reload.js";

export interface PublicFiles {
  readonly files: readonly { readonly path: string; readonly text: string }[];
  readonly reloadCommand?: readonly string[];
}

export function digestOfFiles({ files, reloadCommand }: PublicFiles): string {
  return hash("sha256", JSON.stringify([files, reloadCommand]));
}

/** They change together, in one rename. */
export async function deliverPublicFiles(delivery: PublicFiles, context: Context): Promise<void> {
  const contents = delivery.files.map(({ text }) => ({ data: text, mode: 0o644, uid: -1, gid: -1 }));
  await explained("write", () =>
    FileSet.create(targetsOf(delivery, context)).replace(contents, digestOfFiles(delivery), context.report),
  );
  if (delivery.reloadCommand !== undefined) await reload(delivery.reloadCommand, context);
}

export function arePublicFilesDelivered(delivery: PublicFiles, context: Context): Promise<boolean> {
  const texts = delivery.files.map(({ text }) => text);
  return explained(
    "check",
    () => FileSet.find(targetsOf(delivery, context))?.holds(digestOfFiles(delivery), texts) ?? false,
  );
}

function targetsOf({ files }: PublicFiles, context: Context): FileTarget[] {
  return files.map(({ path }) => ({ path: pathInProject(path, context), isPublic: true, isChain: false }));
}
