import { CertwrightError, systemCodeOf } from "../errors/index.js";

/** Loads an optional peer dependency, and says what to install when it is absent. */
export async function optionalPeer<T>(name: string, purpose: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    if (!systemCodeOf(cause)?.endsWith("MODULE_NOT_FOUND")) throw cause;
    throw new CertwrightError("DEPENDENCY_MISSING", `${purpose} needs the package ${name}`, {
      remedy: `Run "npm install ${name}" where certwright is installed.`,
      cause,
    });
  }
}
