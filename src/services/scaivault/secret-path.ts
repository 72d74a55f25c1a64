import { invalidInput } from "../../errors/index.js";
import { quote } from "../../support/text.js";

const MAX_PATH_LEVELS = 10;
const MAX_PATH_LENGTH = 512;

/** Whether ScaiVault takes `path`. The one that starts with `batch` would be read as that route. */
export function isSecretPath(path: string): boolean {
  const fits = path.length <= MAX_PATH_LENGTH && path.split("/").length <= MAX_PATH_LEVELS;
  return fits && /^(?!batch(\/|$))[a-z\d_-]+(\/[a-z\d_-]+)*$/.test(path);
}

export function checkSecretPath(path: string): string {
  if (isSecretPath(path)) return path;
  throw invalidInput(
    `${quote(path)} cannot be a path in ScaiVault`,
    `Use at most ${MAX_PATH_LEVELS} levels and ${MAX_PATH_LENGTH} characters, all from a-z, 0-9, "-" and "_".`,
  );
}
