// Looks for the actual bytes of keys and credentials, so that no encoding or label can hide one.
import { createPrivateKey, type KeyObject } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";

/** A private key, as an object or as PEM, or the text of a credential. */
export type Secret = KeyObject | string;

export interface Leak {
  /** Which secret, by its place in the list. Its value is never shown. */
  readonly secret: string;
  readonly place: string;
  readonly encoding: string;
}

const PRIVATE_PEM = /-----BEGIN (?:RSA |EC )?PRIVATE KEY-----[^-]+-----END (?:RSA |EC )?PRIVATE KEY-----/g;
const MIN_CREDENTIAL_BYTES = 8;
/** Both ends of a value are sought on their own: however it is wrapped and prefixed, one lies within a line. */
const FRAGMENT_BYTES = 16;

/** The files below a folder by relative path, ready to be searched. */
export function filesIn(folder: string): Record<string, Buffer> {
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" });
  const files = names.filter((name) => statSync(join(folder, name), { throwIfNoEntry: false })?.isFile());
  return Object.fromEntries(files.map((name) => [name, readFileSync(join(folder, name))]));
}

/** Every private key in a `file:` store, or in any folder with PEM or JSON files. Throws if there is none. */
export function keysInStore(folder: string): KeyObject[] {
  const texts = Object.values(filesIn(folder)).map((bytes) => bytes.toString().replaceAll("\\n", "\n"));
  const pems = new Set(texts.flatMap((text) => text.match(PRIVATE_PEM) ?? []));
  if (pems.size === 0) throw new Error(`${folder} holds no private key, so a leak check would prove nothing.`);
  return [...pems].map((pem) => createPrivateKey(pem));
}

/** The keys in a `file:` store, and the literal credentials that it keeps. */
export function secretsInStore(folder: string): Secret[] {
  const credentials = Object.entries(filesIn(folder))
    .filter(([name]) => /credentials-[^/]*$/.test(name))
    .flatMap(([, bytes]) => Object.values<string>(JSON.parse(bytes.toString()).value));
  return [...keysInStore(folder), ...credentials];
}

function secretBytes(secret: Secret): Buffer[] {
  if (typeof secret !== "string" || secret.match(PRIVATE_PEM)) {
    // Every key format holds these numbers, byte for byte. The rest of a key is public.
    const { d, p, q, dp, dq, qi } = (typeof secret === "string" ? createPrivateKey(secret) : secret).export({
      format: "jwk",
    });
    if (d === undefined) throw new Error("A public key is no secret.");
    return [d, p, q, dp, dq, qi].flatMap((part) => (part ? ends(Buffer.from(part, "base64url")) : []));
  }
  if (secret.length < MIN_CREDENTIAL_BYTES) throw new Error("A credential this short would be found by chance.");
  const decoded = /^[\w+/-]{22,}=*$/.test(secret) ? ends(Buffer.from(secret, "base64")) : [];
  return [Buffer.from(secret), Buffer.from(JSON.stringify(secret).slice(1, -1)), ...decoded];
}

const ends = (bytes: Buffer) => [bytes.subarray(0, FRAGMENT_BYTES), bytes.subarray(-FRAGMENT_BYTES)];

/** The characters that these bytes alone decide, for each of the three places they can have in a base64 group. */
function base64Forms(bytes: Buffer): string[] {
  return [0, 1, 2].map((skipped) => {
    const groups = Math.floor((bytes.length - skipped) / 3);
    return bytes.subarray(skipped, skipped + groups * 3).toString("base64");
  });
}

interface View {
  readonly wrapping: string;
  readonly bytes: Buffer;
  readonly base64: string;
  readonly hex: string;
}

/** The content as it is, and what its long base64 runs decode to, as with a PEM file in a Kubernetes Secret. */
function viewsOf(bytes: Buffer, wrapping = "", depth = 2): View[] {
  const unwrapped = bytes.toString("latin1").replace(/\\+[nr]|\s/g, "");
  const base64 = unwrapped.replace(/\\+u002b|%2b|-/gi, "+").replace(/\\+\/|%2f|_/gi, "/");
  const view = { wrapping, bytes, base64, hex: unwrapped.replaceAll(":", "").toLowerCase() };
  if (depth === 0) return [view];
  const runs = base64.split(/[^A-Za-z0-9+/]+/).filter((run) => run.length >= 40);
  const decoded = runs.flatMap((run) => [0, 1, 2, 3].map((skipped) => Buffer.from(run.slice(skipped), "base64")));
  return [view, ...viewsOf(Buffer.concat(decoded), `${wrapping} inside base64`, depth - 1)];
}

function encodingIn(views: readonly View[], needles: readonly Buffer[]): string | undefined {
  for (const { wrapping, bytes, base64, hex } of views) {
    for (const needle of needles) {
      if (bytes.includes(needle)) return `plain${wrapping}`;
      if (base64Forms(needle).some((form) => base64.includes(form))) return `PEM, JWK or base64${wrapping}`;
      if (hex.includes(needle.toString("hex"))) return `hex${wrapping}`;
    }
  }
  return undefined;
}

/**
 * Where these secrets show. Each place is text, bytes, or data that is searched as JSON.
 *
 * @example
 * expect(findLeaks(secretsInStore(store), { state, output })).toEqual([]);
 */
export function findLeaks(secrets: readonly Secret[], places: Readonly<Record<string, unknown>>): Leak[] {
  if (secrets.length === 0) throw new Error("A leak check needs at least one secret to look for.");
  const sought = secrets.map((secret, index) => ({
    secret: `${typeof secret === "string" && !secret.match(PRIVATE_PEM) ? "credential" : "key"} ${index}`,
    needles: secretBytes(secret),
  }));
  return Object.entries(places).flatMap(([place, content]) => {
    if (content === undefined) throw new Error(`There is no ${place} to search.`);
    const isBytes = typeof content === "string" || ArrayBuffer.isView(content);
    const views = viewsOf(Buffer.from(isBytes ? (content as string) : JSON.stringify(content)));
    return sought.flatMap(({ secret, needles }) => {
      const encoding = encodingIn(views, needles);
      return encoding === undefined ? [] : [{ secret, place, encoding }];
    });
  });
}
