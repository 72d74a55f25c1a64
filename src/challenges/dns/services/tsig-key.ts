import { CertwrightError, invalidInput } from "../../../errors/index.js";
import { readSecretBytes } from "../../../support/credentials.js";
import { decodeDocument } from "../../../support/documents.js";
import { quote } from "../../../support/text.js";
import type { ServiceConfig } from "../config.js";
import { canonicalName } from "../names.js";
import { normalizeTsigAlgorithm, normalizeTsigKeyName } from "../settings.js";
import type { TsigKey } from "./tsig.js";

/** The key that the settings name. With none, updates go unsigned, for servers that trust an address. */
export async function readTsigKey(config: ServiceConfig): Promise<TsigKey | undefined> {
  const { tsigKey, tsigSecret, tsigAlgorithm = "hmac-sha256", tsigKeyFile } = config.settings;
  if (tsigKeyFile !== undefined) {
    return parseKeyFile(
      decodeDocument(await readSecretBytes(`file:${tsigKeyFile}`, config.context)),
      tsigKeyFile,
      tsigKey,
    );
  }
  if (tsigKey === undefined && tsigSecret === undefined) return undefined;
  const secret = decodeSecret(config.require("tsigSecret"), "tsigSecret");
  return { name: config.require("tsigKey"), algorithm: tsigAlgorithm, secret };
}

/** Reads BIND's `key` statement, as `tsig-keygen` writes it. */
function parseKeyFile(text: string, path: string, wanted: string | undefined): TsigKey {
  // Strings are matched first because base64 may hold two slashes.
  const bare = text.replace(/("[^"]*")|#.*|(?<![\w+/])\/\/.*|\/\*[^]*?\*\//g, "$1");
  const keys = [...bare.matchAll(/\bkey\s+"?([^\s"{]+)"?\s*\{([^}]*)\}/g)]
    .map(([, name = "", body = ""]) => ({ name, body }))
    .filter(({ name }) => wanted === undefined || canonicalName(name) === wanted);
  const [key] = keys;
  const algorithm = key && /\balgorithm\s+"?([\w.-]+)/.exec(key.body)?.[1];
  const secret = key && /\bsecret\s+"?([^";]+)/.exec(key.body)?.[1];
  if (keys.length > 1) {
    throw invalidInput(`${quote(path)} holds ${keys.length} keys`, "Set tsigKey to the one to use.", ["tsigKeyFile"]);
  }
  if (!key || !algorithm || !secret) {
    const problem = `${quote(path)} holds no TSIG key${wanted === undefined ? "" : ` named ${wanted}`}`;
    throw new CertwrightError("CREDENTIAL_MISSING", problem, {
      remedy: "Give a file as tsig-keygen writes it: a key statement with an algorithm and a secret.",
      path: ["tsigKeyFile"],
    });
  }
  return {
    name: normalizeTsigKeyName(key.name),
    algorithm: normalizeTsigAlgorithm(algorithm),
    secret: decodeSecret(secret, "tsigKeyFile"),
  };
}

function decodeSecret(text: string, field: string): Buffer {
  const compact = text.replace(/\s/g, "");
  if (/^[A-Za-z0-9+/]{2,}={0,2}$/.test(compact)) return Buffer.from(compact, "base64");
  throw invalidInput(`${field}: the TSIG secret is not base64`, "Copy it as the server's configuration has it.", [
    field,
  ]);
}
