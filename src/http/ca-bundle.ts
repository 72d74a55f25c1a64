import { invalidInput } from "../errors/index.js";
import type { Context } from "../support/context.js";
import { isSecretReference, readSecret } from "../support/credentials.js";
import { quote } from "../support/text.js";

/** The certificates in a bundle as clean PEM blocks, however the text was indented or wrapped. */
export function certificateBlocks(text: string): string[] {
  return [...text.matchAll(/-----BEGIN CERTIFICATE-----([^-]+)-----END CERTIFICATE-----/g)].map(([, body = ""]) =>
    ["-----BEGIN CERTIFICATE-----", ...(body.match(/\S{1,64}/g) ?? []), "-----END CERTIFICATE-----\n"].join("\n"),
  );
}

/** The PEM of a `caBundle` setting, which is PEM itself, a path, `file:PATH` or `env:NAME`. */
export async function readCaBundle(value: string, context: Pick<Context, "env" | "projectDir">): Promise<string> {
  const literal = value.includes("-----BEGIN");
  const text = literal ? value : await readSecret(isSecretReference(value) ? value : `file:${value}`, context);
  const blocks = certificateBlocks(text);
  if (blocks.length > 0) return blocks.join("");
  throw invalidInput(`the CA bundle ${quote(value)} holds no certificate`, "Give one or more certificates as PEM.");
}
