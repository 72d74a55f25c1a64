/** RFC 6960, bytes in and bytes out. The caller POSTs the request to one of the certificate's `ocspUrls`. */
import { createHash } from "node:crypto";
import { CertwrightError } from "../errors/index.js";
import { DAY, formatTime, MINUTE } from "../support/duration.js";
import { type Certificate, certificateFromDer } from "./certificate.js";
import { isIssuedBy } from "./chain.js";
import { constructed, decode, type Element, type Fields, OverLimit, primitive, Tag, toBuffer } from "./der.js";
import { element, explicit, NULL, octetString, oid, sequence } from "./der-write.js";
import { encodeExtensions, Extensions } from "./extensions.js";
import { type Hash, HASH_OIDS, hashOf } from "./hash.js";
import { keyIdentifier } from "./keys.js";
import { LIMITS } from "./limits.js";
import { reasonOfCode } from "./reasons.js";
import type { RevocationStatus } from "./revocation.js";
import { isSignedBy, readSigned, type Signed } from "./signature.js";
import { parsing, sourceOf } from "./source.js";

const BASIC_RESPONSE = "1.3.6.1.5.5.7.48.1.1";
const NONCE = "1.3.6.1.5.5.7.48.1.2";

/** §4.2.1. */
const REFUSALS: Readonly<Record<number, string>> = {
  1: "malformedRequest",
  2: "internalError",
  3: "tryLater",
  5: "sigRequired",
  6: "unauthorized",
};

const CLOCK_SKEW = 5 * MINUTE;
/** A response that names no end must not be good for ever. */
const DEFAULT_LIFETIME = 7 * DAY;

export interface OcspQuery {
  readonly certificate: Certificate;
  readonly issuer: Certificate;
  /** 1 to 32 random bytes (RFC 8954). Responders that sign ahead of time ignore it, so only a different one is an error. */
  readonly nonce?: Uint8Array;
}

export interface OcspVerifyOptions extends OcspQuery {
  readonly time: Date;
  /** What to call the responder in an error. */
  readonly source?: string;
}

export type OcspResult = RevocationStatus & { readonly thisUpdate: Date; readonly nextUpdate: Date | undefined };

/** The body for `application/ocsp-request`. It names the certificate by SHA-1, the one hash that every responder knows. */
export function createOcspRequest(query: OcspQuery): Buffer {
  const id = sequence(sequence(oid(HASH_OIDS.sha1), NULL), certIdFields(query, "sha1"));
  const extensions = encodeExtensions([{ oid: NONCE, value: query.nonce && octetString(query.nonce) }]);
  return sequence(sequence(sequence(sequence(id)), extensions && explicit(2, extensions)));
}

/** §4.1.1: what follows the hash algorithm in a CertID. */
function certIdFields({ certificate, issuer }: OcspQuery, hash: Hash): Buffer {
  return Buffer.concat([
    octetString(createHash(hash).update(certificate.issuerName.der).digest()),
    octetString(keyIdentifier(issuer.spki, hash)),
    element(Tag.integer, [certificate.serialOctets]),
  ]);
}

/** What the issuer says about the certificate. Anything but its signed and current answer is `OCSP_INVALID`. */
export function verifyOcspResponse(response: Uint8Array, options: OcspVerifyOptions): OcspResult {
  return parsing("the OCSP response", options, () => {
    if (response.length > LIMITS.ocspBytes) throw new OverLimit(`is larger than ${LIMITS.ocspBytes / 1024} KiB`);
    const envelope = openResponse(toBuffer(response), options);
    const { signed, fields } = readSigned(envelope);
    const enclosed = envelope.optional(constructed(0))?.inner().members() ?? [];
    if (!isAuthorized(signed, enclosed, options)) {
      throw invalid("is not signed by the issuer or by a responder that it appointed", options);
    }

    fields.optional(constructed(0));
    fields.next(constructed(1), constructed(2));
    fields.next(Tag.generalizedTime);
    const answers = fields.next(Tag.sequence).members();
    checkExtensions(new Extensions(fields.optional(constructed(1))?.inner()), options);
    const answer = answers.find((one) => isAbout(one.inner(), options));
    if (!answer) throw invalid("is about another certificate", options);
    return readAnswer(answer.fields(), options);
  });
}

function openResponse(response: Buffer, options: OcspVerifyOptions): Fields {
  const fields = decode(response).fields();
  const status = fields.next(Tag.enumerated).number();
  if (status !== 0) throw invalid(`is a refusal: ${REFUSALS[status] ?? status}`, options);
  const body = fields.next(constructed(0)).inner().fields();
  if (body.next().oid() !== BASIC_RESPONSE) throw invalid("is of an unknown type", options);
  return decode(body.next(Tag.octetString).content).fields();
}

/** §4.2.2.2: the issuer itself, or a responder that it certified directly for this purpose. */
function isAuthorized(signed: Signed, enclosed: readonly Element[], options: OcspVerifyOptions): boolean {
  const { issuer, time } = options;
  const isDelegate = (one: Certificate): boolean =>
    one.extendedKeyUsages.includes("ocspSigning") &&
    one.notBefore.getTime() - CLOCK_SKEW <= time.getTime() &&
    time <= one.notAfter &&
    isIssuedBy(one, issuer);
  return (
    isSignedBy(signed, issuer) ||
    enclosed
      .map(({ bytes }) => certificateFromDer(bytes, options))
      .some((one) => isDelegate(one) && isSignedBy(signed, one))
  );
}

function checkExtensions({ all }: Extensions, options: OcspVerifyOptions): void {
  for (const { oid: id, critical, value } of all) {
    if (id !== NONCE && critical) throw invalid(`has the unknown critical extension ${id}`, options);
    if (id === NONCE && options.nonce && !value.equals(octetString(options.nonce))) {
      throw invalid("answers another request", options);
    }
  }
}

function isAbout(certId: Element, query: OcspQuery): boolean {
  const algorithm = certId.inner();
  const hash = hashOf(algorithm);
  return hash !== undefined && certId.content.subarray(algorithm.bytes.length).equals(certIdFields(query, hash));
}

function readAnswer(fields: Fields, options: OcspVerifyOptions): OcspResult {
  fields.next(Tag.sequence);
  const status = readStatus(fields.next(primitive(0), constructed(1), primitive(2)));
  const thisUpdate = fields.next().time();
  const nextUpdate = fields.optional(constructed(0))?.inner().time();
  checkExtensions(new Extensions(fields.optional(constructed(1))?.inner()), options);

  const now = options.time.getTime();
  const end = nextUpdate?.getTime() ?? thisUpdate.getTime() + DEFAULT_LIFETIME;
  if (thisUpdate.getTime() > now + CLOCK_SKEW)
    throw invalid(`is dated ${formatTime(thisUpdate)}, ahead of us`, options);
  if (!(now - CLOCK_SKEW <= end)) throw invalid(`lapsed at ${formatTime(end)}`, options);
  return { ...status, thisUpdate, nextUpdate };
}

function readStatus(status: Element): RevocationStatus {
  if (status.tag !== constructed(1)) return { status: status.tag === primitive(0) ? "good" : "unknown" };
  const fields = status.fields();
  const revokedAt = fields.next().time();
  return { status: "revoked", revokedAt, reason: reasonOfCode(fields.optional(constructed(0))?.inner().number() ?? 0) };
}

function invalid(phrase: string, { source = "the responder" }: OcspVerifyOptions): CertwrightError {
  return new CertwrightError("OCSP_INVALID", `the OCSP response from ${sourceOf({ source })} ${phrase}`, {
    remedy: "Check the issuer's certificate and this machine's clock, then try again or use the CRL.",
  });
}
