// Settings hold paths relative to the project, and `certwright renew` may run anywhere. So a record remembers where its
// project is: by absolute path, or, when the store lives in the project and moves with it, relative to the store.
import { isAbsolute, relative, resolve } from "node:path";
import type { Context } from "../../support/context.js";

const folderOf = (storeUrl: string): string | undefined =>
  storeUrl.startsWith("file:") ? storeUrl.slice("file:".length) : undefined;

export function rememberProjectDir(storeUrl: string, { projectDir }: Context, project = projectDir): string {
  const folder = folderOf(storeUrl);
  return folder === undefined || isAbsolute(folder) ? resolve(project) : relative(resolve(projectDir, folder), project);
}

/** `context`, moved to the project that deployed a record. */
export function inProjectOf(record: { readonly projectDir: string }, storeUrl: string, context: Context): Context {
  return { ...context, projectDir: resolve(context.projectDir, folderOf(storeUrl) ?? "", record.projectDir) };
}
