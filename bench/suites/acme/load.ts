// What every contender is given, and how its answer is checked.
import { deepStrictEqual, ok, strictEqual } from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import type { Pebble } from "../../../test/rig/index.js";

/** One account, then these certificates, with P-256 keys. A contender returns their full chains. */
export interface Load {
  readonly directory: string;
  readonly caBundle: string;
  readonly httpPort: number;
  readonly certificates: readonly (readonly string[])[];
  /** How many of them may be under way together. */
  readonly atOnce: number;
}

let loads = 0;

/** No name is used twice, so the CA never has an authorization to reuse. */
export function loadFor({ directory, caBundle, httpPort }: Pebble, certificates: number, names: number): Load {
  const load = ++loads;
  const namesOf = (certificate: number): string[] =>
    Array.from({ length: names }, (_, name) => `l${load}-c${certificate}-n${name}.example.com`);
  return {
    directory,
    caBundle,
    httpPort,
    certificates: Array.from({ length: certificates }, (_, index) => namesOf(index)),
    atOnce: certificates,
  };
}

/** By Node's own parser: each chain has the wanted names, and leads to the CA's root. */
export function verify(result: unknown, { certificates }: Load, { root }: Pebble): void {
  const chains = result as string[];
  strictEqual(chains.length, certificates.length);
  chains.forEach((pem, index) => {
    const path = (pem + root).split(/(?=-----BEGIN)/).map((block) => new X509Certificate(block));
    const names = path[0]?.subjectAltName?.replaceAll("DNS:", "").split(", ");
    deepStrictEqual(names?.sort(), certificates[index]?.toSorted());
    ok(path.slice(1).every((issuer, below) => path[below]?.verify(issuer.publicKey)));
  });
}
