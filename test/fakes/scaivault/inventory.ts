import type { KeyObject } from "node:crypto";
import type { Certificate } from "../../../src/x509/certificate.js";
import type { RevocationReason } from "../../../src/x509/reasons.js";
import { newId, type ScaiVaultCore } from "./core.js";

export interface FakeCertificate {
  readonly id: string;
  readonly certificate: Certificate;
  readonly createdAt: Date;
  readonly caId?: string;
  /** Sent after the certificate, for one that came from an ACME CA. */
  readonly chainPem?: string;
  readonly storedKey?: KeyObject;
  revocation?: { readonly revokedAt: Date; readonly reason: RevocationReason };
}

/** As many services spell a serial, and unlike Certwright. */
export const spellSerial = (serial: string) => serial.toUpperCase().replace(/..(?!$)/g, "$&:");

/** Every certificate that the service has issued, ordered or imported. */
export class Inventory extends Map<string, FakeCertificate> {
  constructor(readonly service: ScaiVaultCore) {
    super();
  }

  add(entry: Omit<FakeCertificate, "id" | "createdAt">): FakeCertificate {
    const added = { ...entry, id: newId("cert"), createdAt: this.service.now() };
    this.set(added.id, added);
    return added;
  }

  bySerial(serial: string): FakeCertificate | undefined {
    return [...this.values()].find(({ certificate }) => certificate.serial === serial);
  }
}

export function describeCertificate({ id, caId, certificate, createdAt, revocation }: FakeCertificate) {
  return {
    id,
    ca_id: caId ?? null,
    common_name: certificate.commonName ?? null,
    serial_number: spellSerial(certificate.serial),
    not_after: certificate.notAfter,
    created_at: createdAt,
    revoked_at: revocation?.revokedAt ?? null,
  };
}
