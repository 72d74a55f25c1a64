import type { ScaiVaultClient } from "../../services/scaivault/client.js";
import type { Reply } from "../../services/scaivault/session.js";
import { mapLimit } from "../../support/concurrency.js";
import { parseCertificate } from "../../x509/certificate.js";
import { normalizeSerial } from "../../x509/serial.js";
import type { CertificateHandle, RemoteCertificate, Signer } from "../backend.js";
import type { Ledger } from "../ledger.js";

type Entry = Reply<"certificate">;

/**
 * ScaiVault's ids, by CA key and serial. Its reply to an issue is not documented to hold one, and finding it takes a
 * whole listing, so one listing serves every certificate of a run.
 */
const ids = new Map<string, string>();
const idKey = (signer: Signer, serial: string): string => `${signer.keyFingerprint}/${serial}`;

/** What ScaiVault's inventory says about the certificates of a CA. */
export class ScaiVaultInventory {
  readonly #certificates: ScaiVaultClient["certificates"];
  readonly #ledger: Ledger | undefined;

  constructor({ certificates }: ScaiVaultClient, ledger: Ledger | undefined) {
    this.#certificates = certificates;
    this.#ledger = ledger;
  }

  async list(signer: Signer, except?: ReadonlySet<string>, since = new Date(0)): Promise<RemoteCertificate[]> {
    const wanted = (await this.#entries(signer)).filter(
      ({ serial_number, created_at }) =>
        !except?.has(normalizeSerial(serial_number)) && !(created_at && new Date(created_at) < since),
    );
    return mapLimit(wanted, 8, (entry) => this.#complete(entry));
  }

  async idOf(signer: Signer, { serial, remoteId }: CertificateHandle): Promise<string | undefined> {
    if (remoteId === undefined && !ids.has(idKey(signer, serial))) await this.#entries(signer);
    return remoteId ?? ids.get(idKey(signer, serial));
  }

  async get(id: string): Promise<RemoteCertificate | undefined> {
    const entry = await this.#certificates.get(id);
    return entry && this.#complete(entry);
  }

  async #entries(signer: Signer): Promise<Entry[]> {
    const entries = await this.#certificates.list({ ca_id: signer.handle.id, include_revoked: true });
    for (const { id, serial_number } of entries) ids.set(idKey(signer, normalizeSerial(serial_number)), id);
    return entries;
  }

  async #complete({ id, serial_number, revoked_at }: Entry): Promise<RemoteCertificate> {
    const pem =
      (await this.#ledger?.issued(normalizeSerial(serial_number)))?.certificatePem ??
      (await this.#certificates.pem(id));
    return {
      certificate: parseCertificate(pem),
      remoteId: id,
      revokedAt: revoked_at ? new Date(revoked_at) : undefined,
    };
  }
}
