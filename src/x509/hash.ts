import type { Element } from "./der.js";

export const HASH_OIDS = {
  sha1: "1.3.14.3.2.26",
  sha224: "2.16.840.1.101.3.4.2.4",
  sha256: "2.16.840.1.101.3.4.2.1",
  sha384: "2.16.840.1.101.3.4.2.2",
  sha512: "2.16.840.1.101.3.4.2.3",
} as const;

export type Hash = keyof typeof HASH_OIDS;

/** The hash that an AlgorithmIdentifier names. */
export function hashOf(identifier: Element): Hash | undefined {
  const id = identifier.inner().oid();
  return (Object.keys(HASH_OIDS) as Hash[]).find((hash) => HASH_OIDS[hash] === id);
}
