import { constructed, type Element, Malformed, primitive, Tag } from "./der.js";
import { element, text } from "./der-write.js";
import { bytesToIp, ipToBytes } from "./ip.js";
import { normalizeEmail, normalizeName, normalizeUri } from "./names.js";

/** The tags of a GeneralName (RFC 5280 §4.2.1.6). */
export const NameTag = {
  email: primitive(1),
  dns: primitive(2),
  directory: constructed(4),
  uri: primitive(6),
  ip: primitive(7),
} as const;

/** The names to put in a certificate or CSR. They are normalised, and keep their order. */
export interface RequestedNames {
  /** DNS names, wildcards and IP addresses. */
  readonly names?: readonly string[];
  readonly uris?: readonly string[];
  readonly emails?: readonly string[];
}

/** The subject alternative names found in a certificate or CSR. */
export interface AltNames {
  /** The DNS names and IP addresses together, sorted and without repeats, as `normalizeNames` gives them. */
  readonly names: readonly string[];
  /** In lower case, and otherwise as found: someone else's CSR may hold anything. */
  readonly dnsNames: readonly string[];
  readonly ipAddresses: readonly string[];
  readonly uris: readonly string[];
  readonly emails: readonly string[];
  /** The GeneralName choice (0 is otherName, 4 directoryName) of each name of any other kind. */
  readonly otherNameTypes: readonly number[];
}

/** GeneralNames, or nothing if there are no names. */
export function encodeAltNames({ names = [], uris = [], emails = [] }: RequestedNames): Buffer | undefined {
  const members = [
    ...[...new Set(names.map(normalizeName))].map((name) => {
      const address = ipToBytes(name);
      return address ? element(NameTag.ip, [address]) : text(NameTag.dns, name);
    }),
    ...[...new Set(uris.map(normalizeUri))].map((uri) => text(NameTag.uri, uri)),
    ...[...new Set(emails.map(normalizeEmail))].map((email) => text(NameTag.email, email)),
  ];
  return members.length > 0 ? element(Tag.sequence, members) : undefined;
}

/** The text of those `names` that have this tag. */
export function textsOf(names: readonly Element[], tag: number): string[] {
  return names.filter((name) => name.tag === tag).map((name) => name.content.toString("latin1"));
}

export function readAltNames(all: readonly Element[]): AltNames {
  const dnsNames = textsOf(all, NameTag.dns).map((name) => name.toLowerCase());
  const ipAddresses = all.filter(({ tag }) => tag === NameTag.ip).map(({ content }) => readAddress(content));
  const known: number[] = [NameTag.dns, NameTag.ip, NameTag.uri, NameTag.email];
  return {
    names: [...new Set([...dnsNames, ...ipAddresses])].sort(),
    dnsNames,
    ipAddresses,
    uris: textsOf(all, NameTag.uri),
    emails: textsOf(all, NameTag.email),
    otherNameTypes: all.filter(({ tag }) => !known.includes(tag)).map(choiceOf),
  };
}

export function choiceOf(name: Element): number {
  return name.tag & 0x1f;
}

export function readAddress(octets: Buffer): string {
  if (octets.length !== 4 && octets.length !== 16) throw new Malformed("an IP address in it has the wrong length");
  return bytesToIp(octets);
}
