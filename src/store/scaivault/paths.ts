// ScaiVault's paths have at most 10 levels and 512 characters, all from a-z, 0-9, "-" and "_". Keys need more.
import { createHash } from "node:crypto";
import { invalidInput } from "../../errors/index.js";
import { isSecretPath } from "../../services/scaivault/secret-path.js";
import { quote } from "../../support/text.js";

/** With the area and five segments of this length, the longest prefix still fits. */
const MAX_SEGMENT_LENGTH = 80;
const MAX_PREFIX_LENGTH = 96;
const MAX_PREFIX_LEVELS = 4;

const ESCAPES = new Map([
  ["_", "__"],
  [".", "_d"],
  ["+", "_u"],
  ["=", "_x"],
  ["@", "_b"],
]);
const CHARACTERS = new Map([...ESCAPES].map(([character, escape]) => [escape, character]));
const DIGEST_MARK = "_h";

export function checkPrefix(url: string, prefix: string): string {
  if (isSecretPath(prefix) && prefix.length <= MAX_PREFIX_LENGTH && prefix.split("/").length <= MAX_PREFIX_LEVELS)
    return prefix;
  throw invalidInput(
    `the store ${quote(url)} is not at a path that ScaiVault can hold`,
    `Use at most ${MAX_PREFIX_LEVELS} levels and ${MAX_PREFIX_LENGTH} characters, all from a-z, 0-9, "-" and "_", and do not start with "batch".`,
  );
}

/** `example.com` becomes `example_dcom`. A segment that is too long becomes a digest. */
export function encodeSegment(segment: string): string {
  const escaped = segment.replace(/[_.+=@]/g, (character) => ESCAPES.get(character) ?? character);
  return escaped.length <= MAX_SEGMENT_LENGTH
    ? escaped
    : DIGEST_MARK + createHash("sha256").update(segment).digest("hex");
}

export function isDigest(level: string): boolean {
  return level.startsWith(DIGEST_MARK);
}

/** `undefined` for a digest, and for a level that Certwright would not have written. */
export function decodeSegment(level: string): string | undefined {
  const segment = level.replace(/_./g, (escape) => CHARACTERS.get(escape) ?? escape);
  return encodeSegment(segment) === level ? segment : undefined;
}
