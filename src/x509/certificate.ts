import type { KeyObject } from "node:crypto";
import { constructed, decode, primitive, Tag } from "./der.js";
import { type ExtensionFacts, Extensions, readExtensionFacts } from "./extensions.js";
import { publicKeyFromSpki, sha256Hex } from "./keys.js";
import { toPem } from "./pem.js";
import { assertSameAlgorithm, readSigned, type Signed } from "./signature.js";
import { distinct, type Input, parsing, type ReadOptions } from "./source.js";
import { attributeValues, type DistinguishedName, readName } from "./subject.js";
import { required, unpack } from "./unpack.js";

/** What an X.509 certificate says. Parsing one does not make it trusted: see `validateCertificate`. */
export interface Certificate extends ExtensionFacts {
  readonly pem: string;
  readonly der: Buffer;
  /** Lower-case hex in whole octets, as `openssl x509 -serial` counts them. */
  readonly serial: string;
  /** The serial's INTEGER exactly as encoded, by which ARI and OCSP name the certificate. */
  readonly serialOctets: Buffer;
  readonly notBefore: Date;
  readonly notAfter: Date;
  /** RFC 4514 text, safe to print. It is empty when only alternative names identify the holder. */
  readonly subject: string;
  readonly issuer: string;
  readonly subjectName: DistinguishedName;
  readonly issuerName: DistinguishedName;
  readonly commonName: string | undefined;
  readonly publicKey: KeyObject;
  /** The DER SubjectPublicKeyInfo. */
  readonly spki: Buffer;
  /** SHA-256 of `spki` in hex. */
  readonly keyFingerprint: string;
  /** SHA-256 of `der` in hex. */
  readonly fingerprint: string;
  /** @internal */
  readonly signed: Signed;
}

/** RFC 5280 §4.1. */
export function certificateFromDer(der: Buffer, options: ReadOptions = {}): Certificate {
  return parsing("a certificate", options, () => {
    const { signed, fields, identifier } = readSigned(decode(der).fields());
    fields.optional(constructed(0));
    const serial = fields.next(Tag.integer);
    assertSameAlgorithm(identifier, fields.next(Tag.sequence));
    const issuerName = readName(fields.next());
    const validity = fields.next(Tag.sequence).fields();
    const subjectName = readName(fields.next());
    const spki = fields.next(Tag.sequence).bytes;
    fields.optional(primitive(1));
    fields.optional(primitive(2));
    const extensions = new Extensions(fields.optional(constructed(3))?.inner());
    fields.finish();

    let publicKey: KeyObject | undefined;
    return {
      pem: toPem("CERTIFICATE", der),
      der,
      serial: serial.hex(),
      serialOctets: serial.content,
      notBefore: validity.next().time(),
      notAfter: validity.next().time(),
      subject: subjectName.text,
      issuer: issuerName.text,
      subjectName,
      issuerName,
      commonName: attributeValues(subjectName, "CN").at(-1),
      // Loading the key costs more than all the rest, and most callers need only its fingerprint.
      get publicKey(): KeyObject {
        return (publicKey ??= parsing("a certificate's public key", options, () => publicKeyFromSpki(spki)));
      },
      spki,
      keyFingerprint: sha256Hex(spki),
      fingerprint: sha256Hex(der),
      signed,
      ...readExtensionFacts(extensions),
    };
  });
}

export function distinctCertificates(certificates: readonly Certificate[]): Certificate[] {
  return distinct(certificates, ({ fingerprint }) => fingerprint);
}

/** Every certificate in `input`, in its order and without repeats. Only the empty string, an empty chain, has none. */
export function parseCertificates(input: Input, options: ReadOptions = {}): Certificate[] {
  return input === "" ? [] : readAll(input, options);
}

/** The certificate in `input`. Of a chain, in whatever order, that is the leaf. */
export function parseCertificate(input: Input, options: ReadOptions = {}): Certificate {
  return leafOf(readAll(input, options));
}

function readAll(input: Input, options: ReadOptions): Certificate[] {
  const found = required("certificate", unpack(input, options), options);
  return distinctCertificates(found.map((der) => certificateFromDer(der, options)));
}

/** Of one or more certificates, the first that is not a CA, or else the first CA that issued none of the others. */
export function leafOf(certificates: readonly Certificate[]): Certificate {
  const issuers = new Set(certificates.filter((one) => !isSelfIssued(one)).map((one) => one.issuerName.canonical));
  const rank = (one: Certificate): number =>
    4 * Number(one.isCa) + 2 * Number(issuers.has(one.subjectName.canonical)) + Number(isSelfIssued(one));
  return certificates.reduce((best, one) => (rank(one) < rank(best) ? one : best));
}

/** RFC 5280 §3.2: subject and issuer are the same name, though perhaps with different keys. */
export function isSelfIssued({ subjectName, issuerName }: Certificate): boolean {
  return subjectName.canonical === issuerName.canonical;
}

/** The certificates one after another, as servers expect a chain. */
export function certificatesToPem(certificates: readonly Certificate[]): string {
  return certificates.map(({ pem }) => pem).join("");
}
