import { formatTime } from "../../support/duration.js";
import type { Certificate } from "../../x509/certificate.js";
import type { Issued } from "./data.js";

type Provenance<D> = Omit<Issued<D>, "certificatePem" | "serial" | "notBefore" | "notAfter" | "keyFingerprint">;

export function toIssued<D>(
  { pem, serial, notBefore, notAfter, keyFingerprint }: Certificate,
  provenance: Provenance<D>,
): Issued<D> {
  return {
    ...provenance,
    certificatePem: pem,
    serial,
    notBefore: formatTime(notBefore),
    notAfter: formatTime(notAfter),
    keyFingerprint,
  };
}
