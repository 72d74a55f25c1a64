import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import { CertwrightError, messageOf, systemCodeOf } from "../errors/index.js";
import type { Context } from "./context.js";
import { decodeText, quote } from "./text.js";

type Surroundings = Pick<Context, "env" | "projectDir">;

/** Whether `value` says where a secret is (`env:NAME`, `file:PATH`) rather than being one. */
export function isSecretReference(value: string): boolean {
  return /^(env|file):/.test(value);
}

/** The bytes that a reference points to, or those of a literal. */
export async function readSecretBytes(value: string, { env, projectDir }: Surroundings): Promise<Uint8Array> {
  if (value.startsWith("env:")) {
    const name = value.slice("env:".length);
    const found = env[name];
    if (found) return Buffer.from(found);
    throw new CertwrightError("CREDENTIAL_MISSING", `the environment variable ${quote(name)} is not set`, {
      remedy: "Set it wherever Certwright runs.",
    });
  }
  if (!value.startsWith("file:")) return Buffer.from(value);
  const path = resolve(projectDir, value.slice("file:".length));
  try {
    return await readFile(path);
  } catch (cause) {
    throw new CertwrightError(
      "CREDENTIAL_MISSING",
      `cannot read ${quote(path)} (${systemCodeOf(cause) ?? messageOf(cause)})`,
      {
        remedy: "Check the path and its permissions. A relative path starts at the project folder.",
        cause,
      },
    );
  }
}

/** The text that a reference points to, or the literal itself. Blank lines at the end of a file are not part of a secret. */
export async function readSecret(value: string, surroundings: Surroundings): Promise<string> {
  if (!isSecretReference(value)) return value;
  const saved = decodeText(await readSecretBytes(value, surroundings));
  const end = saved.indexOf("\n", saved.trimEnd().length);
  const text = end < 0 ? saved : saved.slice(0, end);
  if (text === "")
    throw new CertwrightError("CREDENTIAL_MISSING", `${quote(value)} is empty`, { remedy: "Put the secret there." });
  return text;
}

/** The first of these variables that is set, directly or through its `NAME_FILE` twin. */
export async function readVariable(names: readonly string[], surroundings: Surroundings): Promise<string | undefined> {
  for (const name of names) {
    const { [name]: value, [`${name}_FILE`]: file } = surroundings.env;
    if (value) return value;
    if (file) return readSecret(`file:${file}`, surroundings);
  }
  return undefined;
}
