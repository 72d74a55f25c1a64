// The CSR of an order.
import type { KeyObject } from "node:crypto";
import { invalidInput } from "../errors/index.js";
import { quote } from "../support/text.js";
import { createCsr, type Csr, parseCsr } from "../x509/csr.js";
import { describeKey, keyFingerprint } from "../x509/keys.js";
import { normalizeName, normalizeNames } from "../x509/names.js";
import { commonNameFault, type OrderFacts } from "./refusals.js";

export interface CsrContents {
  readonly names: readonly string[];
  readonly commonName?: string;
  readonly mustStaple?: boolean;
}

export async function csrFor(key: KeyObject, { names, commonName, mustStaple }: CsrContents): Promise<Csr> {
  const common = commonName && normalizeName(commonName);
  const fault = common && commonNameFault(common, names);
  if (fault) throw invalidInput(`commonName: ${fault}`, "Use one of the DNS names, or leave it out.", ["commonName"]);
  return parseCsr(await createCsr({ key, names, commonName: common, mustStaple }));
}

/** RFC 8555 §7.4: an order names exactly what its CSR does, in the common name or among the alternative names. */
export function namesIn(csr: Csr): string[] {
  const [other] = [...csr.uris, ...csr.emails];
  if (other !== undefined) {
    throw invalidInput(`the CSR names ${quote(other)}`, "ACME certifies only DNS names and IP addresses.", ["csrPem"]);
  }
  // A common name such as "Example Web Server" is no identifier, and is for the CA to drop or refuse.
  const common = csr.commonName !== undefined && /^[^\s@/]+$/.test(csr.commonName) ? [csr.commonName] : [];
  const names = normalizeNames([...csr.names, ...common]);
  if (names.length > 0) return names;
  throw invalidInput("the CSR has no DNS name or IP address", "Make it again with subject alternative names.", [
    "csrPem",
  ]);
}

/** RFC 8555 §11.1. */
export function assertSeparateKeys(csr: Csr, accountKey: KeyObject): void {
  if (csr.keyFingerprint !== keyFingerprint(accountKey)) return;
  throw invalidInput("the certificate's key is the account's key", "Give the certificate a key of its own.");
}

/** What a CA's known limits are checked against. */
export function factsOfCsr(pem: string): OrderFacts {
  const csr = parseCsr(pem);
  return { names: namesIn(csr), mustStaple: csr.mustStaple, keyType: describeKey(csr.publicKey) };
}
