import type { KeyObject } from "node:crypto";
import { type Issuer, signCertificate } from "../../../src/x509/issue.js";

/** What both services are taken to put in a certificate: the names that were asked for, and the two TLS usages. */
export function signLeaf(
  issuer: Issuer,
  key: KeyObject,
  wanted: { commonName?: string; names: readonly string[] },
  now: Date,
  lifetimeMs: number,
) {
  return signCertificate({
    issuer,
    key,
    subject: { commonName: wanted.commonName },
    names: wanted.names,
    notBefore: now,
    notAfter: new Date(Math.min(now.getTime() + lifetimeMs, issuer.certificate.notAfter.getTime())),
    extendedKeyUsages: ["serverAuth", "clientAuth"],
  });
}
