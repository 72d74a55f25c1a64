import { hash, type KeyObject } from "node:crypto";
import { invalidInput } from "../errors/index.js";
import type { Context } from "../support/context.js";
import { readSecret } from "../support/credentials.js";
import { parseCertificates } from "../x509/certificate.js";
import { privateKeyToPem } from "../x509/keys.js";
import type { Certificates, Delivery, ExpectedDelivery } from "./destination.js";

/** Identifies what is delivered, and in which `form`, from public facts alone. */
export function digestOf({ certificatePem, chainPem, hasKey }: ExpectedDelivery, form: unknown): string {
  return hash("sha256", JSON.stringify([certificatePem, chainPem, hasKey, form])).slice(0, 32);
}

export function expectationOf({ certificatePem, chainPem, key }: Delivery): ExpectedDelivery {
  return { certificatePem, chainPem, hasKey: key !== undefined };
}

export function fullChainOf({ certificatePem, chainPem }: Certificates): string {
  return `${certificatePem.trimEnd()}\n${chainPem}`;
}

export function keyPemOf(delivery: Delivery): string {
  return privateKeyToPem(keyOf(delivery));
}

export async function pkcs12Of(
  delivery: Delivery,
  password: string | undefined,
  context: Context,
): Promise<Uint8Array> {
  const { createPkcs12 } = await import("../x509/pkcs12.js");
  return createPkcs12({
    key: keyOf(delivery),
    certificates: parseCertificates(fullChainOf(delivery)),
    passphrase: await readSecret(password ?? "", context),
  });
}

function keyOf({ key }: Delivery): KeyObject {
  if (key !== undefined) return key;
  throw invalidInput(
    "this certificate was issued for a CSR, so there is no key to deliver",
    "Deliver only the certificate and its chain, as PEM.",
  );
}
