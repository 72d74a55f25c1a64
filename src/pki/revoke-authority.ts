import { formatTime } from "../support/duration.js";
import type { RevocationReason } from "../x509/reasons.js";
import type { Authority } from "./authority.js";
import { amend, type Generation, type IssuerReference, liveGenerations } from "./generation.js";
import { listIssued } from "./listing.js";
import { revoke } from "./revocation.js";
import type { SaveState } from "./succession.js";

export type FindIssuer = (issuer: IssuerReference) => Promise<Authority | undefined>;

/**
 * Revokes every certificate that a CA has, and all that it has issued: a root has nobody above it, and many peers check
 * only a leaf's CRL. The state is saved last, so a run that is cut short leaves the work visibly undone.
 */
export async function revokeAuthority(
  authority: Authority,
  reason: RevocationReason,
  { findIssuer, save }: { readonly findIssuer: FindIssuer; readonly save: SaveState },
): Promise<Authority> {
  const { state, context } = authority;
  const now = context.now();
  for (const generation of liveGenerations(state, now)) {
    if (!generation.revocation) await revokeAtParent(authority, generation, reason, findIssuer);
  }
  const inherited: RevocationReason = reason.endsWith("Compromise") ? "cACompromise" : "cessationOfOperation";
  const issued = await listIssued(authority, { status: "valid" });
  await revoke(
    authority,
    issued.map(({ serial }) => ({ serial, reason: inherited })),
  );
  for (const generation of liveGenerations(state, now).filter(({ lost }) => !lost)) {
    const { backend, signer } = await authority.open(generation);
    await backend.disable?.(signer, reason);
  }
  const revoked = amend(state, ({ revocation }) => !revocation, { revocation: { at: formatTime(now), reason } });
  await save({ ...revoked, unfinished: undefined });
  return authority.with({ ...revoked, unfinished: undefined });
}

/** Puts one of a CA's certificates on its parent's CRL, or says that somebody else must. */
export async function revokeAtParent(
  { context }: Authority,
  { parent, serial, isRoot }: Generation,
  reason: RevocationReason,
  findIssuer: FindIssuer,
): Promise<void> {
  const issuer = parent && (await findIssuer(parent));
  if (issuer) await revoke(issuer, [{ serial, reason }]);
  else if (!isRoot)
    context.report("warning", `have the CA that signed certificate ${serial} revoke it: Certwright cannot`);
}
