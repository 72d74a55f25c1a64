/** RFC 5280 §4.2.1.10: the names that a CA, and every CA below it, may certify. */
import { invalidInput } from "../errors/index.js";
import { quote } from "../support/text.js";
import { type AltNames, choiceOf, NameTag, readAddress, textsOf } from "./alt-names.js";
import { constructed, type Element, Malformed } from "./der.js";
import { element, sequence, text } from "./der-write.js";
import { ipInRange, mappedIpv4, parseIpRange } from "./ip.js";
import { LIMITS } from "./limits.js";
import { isIpAddress, nameCovers, normalizeEmail, normalizeName } from "./names.js";
import { attributeValues, type DistinguishedName, readName } from "./subject.js";

export interface Subtrees {
  /** `example.com` is that name and all below it; `.example.com` is only those below. */
  readonly dnsDomains?: readonly string[];
  /** CIDR notation, such as `10.0.0.0/8`. */
  readonly ipRanges?: readonly string[];
  /** One mailbox, every mailbox at `example.com`, or every mailbox at the hosts below `.example.com`. */
  readonly emails?: readonly string[];
  /** The host of a URI: exactly `example.com`, or any below `.example.com`. */
  readonly uriDomains?: readonly string[];
}

/** A kind of name with no permitted subtree is not restricted. An excluded subtree always wins. */
export interface NameConstraints<S = Subtrees> {
  readonly permitted?: S;
  readonly excluded?: S;
}

/** Subtrees as found in a certificate, which may have kinds that we do not write. */
export interface FoundSubtrees extends Subtrees {
  readonly directoryNames?: readonly DistinguishedName[];
  /** The GeneralName choices that we cannot evaluate. */
  readonly otherTypes?: readonly number[];
}

export function encodeNameConstraints({ permitted = {}, excluded = {} }: NameConstraints): Buffer | undefined {
  const lists = [permitted, excluded].map((subtrees, index) => {
    const members = encodeBases(subtrees).map((base) => sequence(base));
    return members.length > 0 ? element(constructed(index), members) : undefined;
  });
  return lists.some(Boolean) ? sequence(...lists) : undefined;
}

function encodeBases({ dnsDomains = [], ipRanges = [], emails = [], uriDomains = [] }: Subtrees): Buffer[] {
  return [
    ...dnsDomains.map((domain) => text(NameTag.dns, normalizeBase(domain))),
    ...ipRanges.map(encodeRange),
    ...emails.map((email) => text(NameTag.email, normalizeEmailBase(email))),
    ...uriDomains.map((domain) => text(NameTag.uri, normalizeBase(domain))),
  ];
}

export function normalizeEmailBase(base: string): string {
  return base.includes("@") ? normalizeEmail(base) : normalizeBase(base);
}

/** The one spelling of a subtree of domains. */
export function normalizeBase(base: string): string {
  const dot = base.startsWith(".") ? "." : "";
  const domain = normalizeName(base.slice(dot.length));
  if (!domain.startsWith("*") && !isIpAddress(domain)) return dot + domain;
  throw invalidInput(
    `the name constraint ${quote(base)} is not a domain`,
    "Write example.com, or .example.com for only the names below it. Addresses go among the IP ranges.",
  );
}

function encodeRange(cidr: string): Buffer {
  const range = parseIpRange(cidr);
  if (!range) throw invalidInput(`${quote(cidr)} is not an IP range`, "Write it like 10.0.0.0/8 or fd00::/8.");
  return element(NameTag.ip, [range.address, range.mask]);
}

export function readNameConstraints(constraints: Element): NameConstraints<FoundSubtrees> {
  const fields = constraints.fields();
  const [permitted, excluded] = [fields.optional(constructed(0)), fields.optional(constructed(1))];
  fields.finish();
  return { permitted: permitted && readSubtrees(permitted), excluded: excluded && readSubtrees(excluded) };
}

function readSubtrees(list: Element): FoundSubtrees {
  const bases = list.members().map((subtree) => subtree.inner());
  const known: number[] = Object.values(NameTag);
  return {
    dnsDomains: textsOf(bases, NameTag.dns),
    ipRanges: bases.filter(({ tag }) => tag === NameTag.ip).map(({ content }) => readRange(content)),
    emails: textsOf(bases, NameTag.email),
    uriDomains: textsOf(bases, NameTag.uri),
    directoryNames: bases.filter(({ tag }) => tag === NameTag.directory).map((base) => readName(base.inner())),
    otherTypes: bases.filter(({ tag }) => !known.includes(tag)).map(choiceOf),
  };
}

function readRange(octets: Buffer): string {
  const half = Math.ceil(octets.length / 2);
  const address = readAddress(octets.subarray(0, half));
  const mask = Array.from(octets.subarray(half), (octet) => octet.toString(2).padStart(8, "0")).join("");
  if (mask.includes("01") || mask.length !== half * 8) throw new Malformed("an IP range in it has an invalid mask");
  return `${address}/${mask.lastIndexOf("1") + 1}`;
}

export type ConstrainedNames = Partial<Omit<AltNames, "names">> & { readonly subjectName?: DistinguishedName };

/** Clients that still fall back on a leaf's CN would take it for a host name, so it is constrained like one. */
export function leafNames(leaf: ConstrainedNames): ConstrainedNames {
  const { dnsNames = [], ipAddresses, uris, emails, otherNameTypes, subjectName } = leaf;
  const commonNames = subjectName && dnsNames.length === 0 ? attributeValues(subjectName, "CN") : [];
  const hosts = commonNames.filter((name) => /^[\w*-]+(\.[\w-]+)+\.?$/.test(name) && !isIpAddress(name));
  return { dnsNames: [...dnsNames, ...hosts], ipAddresses, uris, emails, otherNameTypes, subjectName };
}

/** Each of these names that the constraints forbid, as a phrase such as `"a.example" is excluded`. */
export function nameConstraintViolations(
  { permitted = {}, excluded = {} }: NameConstraints<FoundSubtrees>,
  { dnsNames = [], ipAddresses = [], emails = [], uris = [], otherNameTypes = [], subjectName }: ConstrainedNames,
): string[] {
  const violations: string[] = [];
  const check = (
    names: readonly string[],
    basesOf: (subtrees: FoundSubtrees) => readonly string[] | undefined,
    within: (name: string, base: string) => boolean,
    touches = within,
  ): void => {
    const [allowed = [], denied = []] = [basesOf(permitted), basesOf(excluded)];
    if (names.length * (allowed.length + denied.length) > LIMITS.constraintComparisons) {
      violations.push("there are too many names and constraints to check");
      return;
    }
    for (const name of names) {
      if (denied.some((base) => touches(name, base))) violations.push(`${quote(name)} is excluded`);
      else if (allowed.length > 0 && !allowed.some((base) => within(name, base))) {
        violations.push(`${quote(name)} is not permitted`);
      }
    }
  };
  // *.example.com would also serve an excluded secret.example.com.
  const dnsTouches = (name: string, base: string): boolean =>
    dnsWithin(name, base) || nameCovers(name, base.toLowerCase());
  // A URI without a host name cannot be shown to be outside an excluded subtree.
  const uriTouches = (uri: string, base: string): boolean => hostOf(uri) === "" || uriWithin(uri, base);
  const ipTouches = (ip: string, range: string): boolean =>
    ipInRange(ip, range) || ipInRange(mappedIpv4(ip) ?? ip, range);
  const subjectEmails = subjectName?.attributes.filter(({ type }) => type === "emailAddress") ?? [];

  check(dnsNames, (subtrees) => subtrees.dnsDomains, dnsWithin, dnsTouches);
  check(ipAddresses, (subtrees) => subtrees.ipRanges, ipInRange, ipTouches);
  check([...emails, ...subjectEmails.map(({ value }) => value)], (subtrees) => subtrees.emails, emailWithin);
  check(uris, (subtrees) => subtrees.uriDomains, uriWithin, uriTouches);
  if (subjectName?.text) {
    const basesOf = (subtrees: FoundSubtrees): string[] | undefined => subtrees.directoryNames?.map((n) => n.canonical);
    check([subjectName.text], basesOf, (_, base) => subjectName.canonical.startsWith(base));
  }
  const constrained = ({ otherTypes = [], directoryNames = [] }: FoundSubtrees, type: number): boolean =>
    otherTypes.includes(type) || (constructed(type) === NameTag.directory && directoryNames.length > 0);
  if (otherNameTypes.some((type) => constrained(permitted, type) || constrained(excluded, type))) {
    violations.push("a name is of a constrained kind that cannot be checked");
  }
  return violations;
}

function hostWithin(host: string, base: string): boolean {
  const [name, domain] = [host.toLowerCase().replace(/\.$/, ""), base.toLowerCase()];
  return domain === "" || (domain.startsWith(".") ? name.endsWith(domain) : name === domain);
}

function dnsWithin(name: string, base: string): boolean {
  return hostWithin(name, base) || hostWithin(name, `.${base}`);
}

function emailWithin(email: string, base: string): boolean {
  const [at, baseAt] = [email.lastIndexOf("@") + 1, base.lastIndexOf("@") + 1];
  const sameMailbox = baseAt === 0 || email.slice(0, at) === base.slice(0, baseAt);
  return sameMailbox && hostWithin(email.slice(at), base.slice(baseAt));
}

function uriWithin(uri: string, base: string): boolean {
  return hostOf(uri) !== "" && hostWithin(hostOf(uri), base);
}

function hostOf(uri: string): string {
  // URL follows browsers, which find a host where RFC 3986 has none and read a backslash as a slash.
  const host = /^[^:]+:\/\/[^/\\\s][^\\\s]*$/.test(uri) && URL.canParse(uri) ? new URL(uri).hostname : "";
  return /[[%]/.test(host) || isIpAddress(host) ? "" : host;
}
