import { CertwrightError } from "../errors/index.js";
import type { Context } from "../support/context.js";
import { parseCertificate } from "../x509/certificate.js";
import { keyFingerprint } from "../x509/keys.js";
import type { Delivery, Destination, ExpectedDelivery } from "./destination.js";

export type { Delivery, Destination, ExpectedDelivery };

/** Puts a certificate, and its key if there is one, where servers read it. Readers see the old pair or the new one. */
export async function deliver(destination: Destination, delivery: Delivery, context: Context): Promise<void> {
  if (delivery.key && keyFingerprint(delivery.key) !== parseCertificate(delivery.certificatePem).keyFingerprint) {
    throw new CertwrightError("DELIVERY_FAILED", "the key to deliver is not the key of the certificate", {
      remedy: "Restore the store from a backup, or renew the certificate. What servers read now was not touched.",
    });
  }
  if (destination.type === "files")
    await (await import("./files/deliver.js")).deliverFiles(destination, delivery, context);
  else await (await import("./secret.js")).deliverSecret(destination, delivery, context);
}

/** Whether the destination still holds just this delivery. Never reads a key, and throws when it cannot tell. */
export async function isDelivered(
  destination: Destination,
  expected: ExpectedDelivery,
  context: Context,
): Promise<boolean> {
  return destination.type === "files"
    ? (await import("./files/deliver.js")).areFilesDelivered(destination, expected, context)
    : (await import("./secret.js")).isSecretDelivered(destination, expected, context);
}
