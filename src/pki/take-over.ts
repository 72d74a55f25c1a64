// A certificate that a back end issued before Certwright knew of it.
import type { KeyObject } from "node:crypto";
import { CertwrightError } from "../errors/index.js";
import { quote } from "../support/text.js";
import { parseCertificate } from "../x509/certificate.js";
import { isIssuedBy, keyMatches } from "../x509/chain.js";
import type { Authority } from "./authority.js";
import { unsupported } from "./backend.js";
import { issuedChainOf } from "./generation.js";
import { hasNames, type IssuedLeaf, type LeafOrder } from "./issue.js";
import { issuedEntryOf } from "./ledger.js";

/** Records the certificate that has this id at the back end as the answer to `order`. Nothing is issued or revoked. */
export async function takeOverLeaf(
  authority: Authority,
  id: string,
  { role, request, subject }: Pick<LeafOrder, "role" | "request" | "subject">,
): Promise<IssuedLeaf> {
  const { backend, signer, generation } = await authority.open(authority.issuing());
  const path = ["existing"];
  if (!backend.fetch) throw unsupported(backend, "look up a certificate by an id", 'Use "certwright import".', path);
  const found = await backend.fetch(id);
  if (found === undefined)
    throw new CertwrightError("PKI_REMOTE_MISSING", `${backend.title} has no certificate ${quote(id)}`, {
      remedy: "Check the id.",
      path,
    });
  const { certificate, revokedAt, remoteId } = found;
  const refuse = (problem: string, remedy: string): CertwrightError =>
    new CertwrightError("PKI_CERTIFICATE_REJECTED", `the certificate ${quote(id)} ${problem}`, { remedy, path });
  if (!isIssuedBy(certificate, parseCertificate(signer.certificatePem)))
    throw refuse("is from another CA", "Use a role of the CA that issued it.");
  if (revokedAt || certificate.isCa)
    throw refuse(revokedAt ? "is revoked" : "is a CA's", "Remove existing, to have a new one issued.");
  if (!hasNames(certificate, request))
    throw refuse(
      `is for ${quote([certificate.names, certificate.uris, certificate.emails].flat())}`,
      "Ask for those names.",
    );

  let key: KeyObject;
  if (!("keep" in subject)) key = "csr" in subject ? subject.csr.publicKey : subject.key;
  else if (backend.fetchKey) key = await backend.fetchKey(id);
  else throw unsupported(backend, "hand out a key a second time", "Give the certificate's privateKey or csrPem.", path);
  if (!keyMatches(key, certificate)) throw refuse("is for another key", "Give its own privateKey or csrPem.");
  if ("keep" in subject) await subject.keep(key);

  await authority.ledger.addIssued({
    ...issuedEntryOf(certificate, signer.keyFingerprint),
    remoteId,
    role: role.name,
    request,
  });
  return { certificate, chainPem: issuedChainOf(generation), issuerKey: signer.keyFingerprint };
}
