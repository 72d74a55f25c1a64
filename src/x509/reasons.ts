import { invalidInput } from "../errors/index.js";
import { quote } from "../support/text.js";

/** RFC 5280 §5.3.1. Code 7 is unassigned, and 8 (`removeFromCRL`) undoes a hold in a delta CRL: it revokes nothing. */
export const REVOCATION_REASONS = {
  unspecified: 0,
  keyCompromise: 1,
  cACompromise: 2,
  affiliationChanged: 3,
  superseded: 4,
  cessationOfOperation: 5,
  certificateHold: 6,
  privilegeWithdrawn: 9,
  aACompromise: 10,
} as const;

export type RevocationReason = keyof typeof REVOCATION_REASONS;

export const REVOCATION_REASON_NAMES = Object.keys(REVOCATION_REASONS) as readonly RevocationReason[];

/** A code that nobody has assigned still means revoked. */
export function reasonOfCode(code: number): RevocationReason {
  return REVOCATION_REASON_NAMES.find((name) => REVOCATION_REASONS[name] === code) ?? "unspecified";
}

/** For callers in plain JavaScript. */
export function assertReason(reason: RevocationReason): void {
  if (Object.hasOwn(REVOCATION_REASONS, reason)) return;
  throw invalidInput(`${quote(reason)} is not a reason`, `Use one of ${REVOCATION_REASON_NAMES.join(", ")}.`);
}
