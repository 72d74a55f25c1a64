import { existsSync } from "node:fs";
import { dirname, join } from "node:path";

/** The nearest folder, from `start` upwards, that has one of these files. Without one it is `start` itself. */
export function findProjectDir(start: string, markers: readonly string[]): string {
  for (let folder = start; ; folder = dirname(folder)) {
    if (markers.some((name) => existsSync(join(folder, name)))) return folder;
    if (dirname(folder) === folder) return start;
  }
}
