import { invalidInput } from "../errors/index.js";
import { quote } from "../support/text.js";
import { type AltNames, NameTag, readAltNames, textsOf } from "./alt-names.js";
import { constructed, decode, type Element, Malformed, primitive, Tag } from "./der.js";
import { bitString, element, integer, octetString, oid, sequence, TRUE } from "./der-write.js";
import { type FoundSubtrees, type NameConstraints, readNameConstraints } from "./name-constraints.js";
import { EXTENDED_KEY_USAGE_NAMES, EXTENDED_KEY_USAGES, KEY_USAGES, type KeyUsage } from "./usages.js";

/** RFC 5280 §4.2, §5.2 and §5.3, and RFC 7633. */
export const ExtensionId = {
  subjectKeyId: "2.5.29.14",
  keyUsage: "2.5.29.15",
  subjectAltName: "2.5.29.17",
  basicConstraints: "2.5.29.19",
  crlNumber: "2.5.29.20",
  reasonCode: "2.5.29.21",
  issuingDistributionPoint: "2.5.29.28",
  nameConstraints: "2.5.29.30",
  crlDistributionPoints: "2.5.29.31",
  certificatePolicies: "2.5.29.32",
  authorityKeyId: "2.5.29.35",
  extendedKeyUsage: "2.5.29.37",
  authorityInfoAccess: "1.3.6.1.5.5.7.1.1",
  tlsFeature: "1.3.6.1.5.5.7.1.24",
} as const;

export const AccessMethod = { ocsp: "1.3.6.1.5.5.7.48.1", caIssuers: "1.3.6.1.5.5.7.48.2" } as const;

const STATUS_REQUEST = 5;

export interface Extension {
  readonly oid: string;
  /** @default false */
  readonly critical?: boolean;
  /** The DER encoding of the extension's own structure. */
  readonly value: Uint8Array;
}

/** What the extensions of a certificate say, or what those of a CSR ask for. */
export interface ExtensionFacts extends AltNames {
  readonly isCa: boolean;
  /** How many CAs may follow below this one; `undefined` for any number. */
  readonly pathLength: number | undefined;
  readonly keyUsages: readonly KeyUsage[];
  /** Names such as `serverAuth`, and dotted OIDs for the rest. */
  readonly extendedKeyUsages: readonly string[];
  /** Lower-case hex. */
  readonly subjectKeyId: string | undefined;
  readonly authorityKeyId: string | undefined;
  readonly nameConstraints: NameConstraints<FoundSubtrees> | undefined;
  readonly crlUrls: readonly string[];
  readonly ocspUrls: readonly string[];
  /** Where the issuer's certificate can be fetched. */
  readonly issuerUrls: readonly string[];
  readonly mustStaple: boolean;
  readonly extensions: readonly Extension[];
}

export const MUST_STAPLE: Extension = { oid: ExtensionId.tlsFeature, value: sequence(integer(STATUS_REQUEST)) };

/** An extension that is left out when it has no value. */
export type OptionalExtension = Omit<Extension, "value"> & { readonly value: Uint8Array | undefined };

export function encodeExtensions(extensions: readonly OptionalExtension[]): Buffer | undefined {
  const seen = new Set<string>();
  const members = extensions.flatMap(({ oid: id, critical, value }) => {
    if (value === undefined) return [];
    if (seen.has(id)) throw invalidInput(`the extension ${quote(id)} is given twice`, "RFC 5280 allows each once.");
    seen.add(id);
    return [sequence(oid(id), critical ? TRUE : undefined, octetString(value))];
  });
  return members.length > 0 ? element(Tag.sequence, members) : undefined;
}

export function encodeKeyUsages(usages: readonly KeyUsage[]): Buffer | undefined {
  if (usages.length === 0) return undefined;
  const positions = usages.map((usage) => {
    if (KEY_USAGES.includes(usage)) return KEY_USAGES.indexOf(usage);
    throw invalidInput(`${quote(usage)} is not a key usage`, `Use any of ${KEY_USAGES.join(", ")}.`);
  });
  const bits = positions.reduce((all, position) => all | (0x8000 >> position), 0);
  // X.690 §11.2.2: DER drops trailing zero bits.
  const last = Math.max(...positions);
  return bitString(Buffer.of(bits >> 8, bits).subarray(0, (last >> 3) + 1), 7 - (last % 8));
}

export function encodeExtendedKeyUsages(usages: readonly string[]): Buffer | undefined {
  const ids = usages.map((usage) => {
    const name = EXTENDED_KEY_USAGE_NAMES.find((known) => known === usage);
    if (name || /^\d/.test(usage)) return name ? EXTENDED_KEY_USAGES[name] : usage;
    const remedy = `Use any of ${EXTENDED_KEY_USAGE_NAMES.join(", ")}, or a dotted OID.`;
    throw invalidInput(`${quote(usage)} is not an extended key usage`, remedy);
  });
  return ids.length > 0 ? element(Tag.sequence, [...new Set(ids)].map(oid)) : undefined;
}

/** The extensions of one certificate, CSR, CRL or CRL entry. */
export class Extensions {
  readonly all: readonly (Extension & { readonly value: Buffer })[];

  constructor(list: Element | undefined) {
    this.all = (list?.expect(Tag.sequence).members() ?? []).map((extension) => {
      const fields = extension.fields();
      const id = fields.next().oid();
      const critical = fields.optional(Tag.boolean)?.boolean() ?? false;
      return { oid: id, critical, value: fields.next(Tag.octetString).content };
    });
    // With two of a kind, we might check one while a peer obeys the other.
    if (new Set(this.all.map(({ oid: id }) => id)).size < this.all.length)
      throw new Malformed("it repeats an extension");
  }

  get(id: string, tag: number = Tag.sequence): Element | undefined {
    const found = this.all.find((extension) => extension.oid === id);
    return found && decode(found.value, tag);
  }

  list(id: string): Element[] {
    return this.get(id)?.members() ?? [];
  }

  authorityKeyId(): string | undefined {
    return this.get(ExtensionId.authorityKeyId)?.fields().optional(primitive(0))?.content.toString("hex");
  }
}

export function readExtensionFacts(extensions: Extensions): ExtensionFacts {
  const basic = extensions.get(ExtensionId.basicConstraints)?.fields();
  const usageBits = extensions.get(ExtensionId.keyUsage, Tag.bitString)?.bits();
  const constraints = extensions.get(ExtensionId.nameConstraints);
  const access = extensions.list(ExtensionId.authorityInfoAccess);
  return {
    ...readAltNames(extensions.list(ExtensionId.subjectAltName)),
    isCa: basic?.optional(Tag.boolean)?.boolean() ?? false,
    pathLength: basic?.optional(Tag.integer)?.number(),
    keyUsages: KEY_USAGES.filter((_, bit) => (usageBits?.[bit >> 3] ?? 0) & (0x80 >> (bit % 8))),
    extendedKeyUsages: extensions.list(ExtensionId.extendedKeyUsage).map((usage) => purposeName(usage.oid())),
    subjectKeyId: extensions.get(ExtensionId.subjectKeyId, Tag.octetString)?.content.toString("hex"),
    authorityKeyId: extensions.authorityKeyId(),
    nameConstraints: constraints && readNameConstraints(constraints),
    crlUrls: extensions.list(ExtensionId.crlDistributionPoints).flatMap(distributionPointUrls),
    ocspUrls: accessUrls(access, AccessMethod.ocsp),
    issuerUrls: accessUrls(access, AccessMethod.caIssuers),
    mustStaple: extensions.list(ExtensionId.tlsFeature).some((feature) => feature.number() === STATUS_REQUEST),
    extensions: extensions.all,
  };
}

/** The name of an extended key usage if it has one, and otherwise the OID itself. */
export function purposeName(id: string): string {
  return EXTENDED_KEY_USAGE_NAMES.find((name) => EXTENDED_KEY_USAGES[name] === id) ?? id;
}

/** The URLs in the full name of a DistributionPoint or IssuingDistributionPoint. */
export function distributionPointUrls(point: Element): string[] {
  const fullName = point.fields().optional(constructed(0))?.fields().optional(constructed(0));
  return textsOf(fullName?.members() ?? [], NameTag.uri);
}

function accessUrls(descriptions: readonly Element[], method: string): string[] {
  return descriptions.flatMap((description) => {
    const fields = description.fields();
    return fields.next().oid() === method ? textsOf([fields.next()], NameTag.uri) : [];
  });
}
