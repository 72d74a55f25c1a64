import { invalidInput } from "../errors/index.js";
import type { Context } from "../support/context.js";
import { isSecretReference, readSecret } from "../support/credentials.js";

/** The value of `--passphrase`. A literal is refused: other users of the machine can read a process's arguments. */
export async function readPassphrase(reference: string | undefined, context: Context): Promise<string | undefined> {
  if (reference === undefined) return undefined;
  if (isSecretReference(reference)) return readSecret(reference, context);
  throw invalidInput("--passphrase takes a reference, not the passphrase itself", "Write env:NAME or file:PATH.");
}
