import { mapLimit } from "../support/concurrency.js";
import { parseCrl } from "../x509/crl.js";
import type { BackendHost, CurrentCrl, Signer } from "./backend.js";

/** A server's CRL, held against what the ledger says has been revoked. */
export async function remoteCrl(
  text: string,
  { keyFingerprint }: Signer,
  { home, context }: BackendHost,
): Promise<CurrentCrl> {
  const { pem, thisUpdate, nextUpdate = thisUpdate, revoked } = parseCrl(text);
  const ledger = home?.ledger;
  const unlisted = ((await ledger?.revokedSerials(keyFingerprint)) ?? []).filter((serial) => !revoked.has(serial));
  // Servers do not list what has expired.
  const entries = await mapLimit(unlisted, 8, async (serial) => ledger?.revoked(keyFingerprint, serial));
  const complete = entries.every((entry) => Date.parse(entry?.notAfter ?? "") < context.now().getTime());
  return { pem, thisUpdate: thisUpdate.getTime(), nextUpdate: nextUpdate.getTime(), complete };
}
