/**
 * Just enough ASN.1 (X.690) for the structures in this folder.
 *
 * Measured on Node 20 with a P-256 leaf, @peculiar/x509 3.1 takes 230 ms of CPU to load, 8 ms to create a certificate and
 * 2 ms to parse one, of which the signature itself is 0.03 ms. Every plan parses certificates and a CA signs thousands,
 * so those paths use this codec. It only frames bytes: all cryptography is node:crypto's.
 */
import { LIMITS } from "./limits.js";

export const Tag = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  null: 0x05,
  oid: 0x06,
  enumerated: 0x0a,
  utf8String: 0x0c,
  printableString: 0x13,
  teletexString: 0x14,
  ia5String: 0x16,
  utcTime: 0x17,
  generalizedTime: 0x18,
  bmpString: 0x1e,
  sequence: 0x30,
  set: 0x31,
} as const;

const CONSTRUCTED = 0x20;

/** The tag `[n]` around other elements. */
export const constructed = (n: number): number => 0xa0 | n;
/** The tag `[n]` in place of a simple value's own. */
export const primitive = (n: number): number => 0x80 | n;

/** Says what is wrong with some bytes, never what they are. `parsing` adds where they came from. */
export class Malformed extends Error {}
export class OverLimit extends Error {}

const truncated = (): Malformed => new Malformed("it is truncated");
const unexpected = (): Malformed => new Malformed("its structure is not the standard one");

/** One value within a buffer. Members are decoded on demand, so input cannot drive recursion deeper than our code goes. */
export class Element {
  readonly tag: number;
  /** The offset just past this element. */
  readonly end: number;
  readonly #buffer: Buffer;
  readonly #start: number;
  readonly #contentStart: number;
  readonly #contentEnd: number;
  readonly #depth: number;

  constructor(buffer: Buffer, start = 0, limit = buffer.length, depth = 0) {
    if (depth > LIMITS.nesting) throw new OverLimit(`is nested more than ${LIMITS.nesting} levels deep`);
    if (start + 2 > limit) throw truncated();
    this.tag = buffer.readUInt8(start);
    this.#buffer = buffer;
    this.#start = start;
    this.#depth = depth;
    const first = buffer.readUInt8(start + 1);
    const lengthOctets = first > 0x80 ? first & 0x7f : 0;
    if (lengthOctets > 4 || (this.tag & 0x1f) === 0x1f) throw unexpected();
    this.#contentStart = start + 2 + lengthOctets;
    if (this.#contentStart > limit) throw truncated();

    if (first === 0x80) {
      // BER's indefinite length, which Java and Firefox write in PKCS#7 and PKCS#12: members run up to two zero octets.
      if (!(this.tag & CONSTRUCTED)) throw unexpected();
      let at = this.#contentStart;
      while (buffer[at] !== 0 || buffer[at + 1] !== 0) at = new Element(buffer, at, limit, depth + 1).end;
      this.#contentEnd = at;
      this.end = at + 2;
    } else {
      this.#contentEnd = this.#contentStart + (lengthOctets ? buffer.readUIntBE(start + 2, lengthOctets) : first);
      this.end = this.#contentEnd;
    }
    if (this.end > limit) throw truncated();
  }

  /** The whole encoding, with tag and length. */
  get bytes(): Buffer {
    return this.#buffer.subarray(this.#start, this.end);
  }

  get content(): Buffer {
    return this.#buffer.subarray(this.#contentStart, this.#contentEnd);
  }

  expect(tag: number): this {
    if (this.tag !== tag) throw unexpected();
    return this;
  }

  /** The members one at a time, however many there are. */
  *each(): Generator<Element> {
    if (!(this.tag & CONSTRUCTED)) throw unexpected();
    for (let at = this.#contentStart; at < this.#contentEnd;) {
      const member = new Element(this.#buffer, at, this.#contentEnd, this.#depth + 1);
      at = member.end;
      yield member;
    }
  }

  members(): Element[] {
    const members: Element[] = [];
    for (const member of this.each()) {
      if (members.push(member) > LIMITS.members) throw new OverLimit(`has a list of over ${LIMITS.members} members`);
    }
    return members;
  }

  fields(): Fields {
    return new Fields(this.members());
  }

  /** What an explicit tag wraps. */
  inner(): Element {
    return this.fields().next();
  }

  boolean(): boolean {
    return this.content.some(Boolean);
  }

  /** A count or a code: an INTEGER or ENUMERATED that is not negative. */
  number(): number {
    const [first = 0x80] = this.content;
    if (first & 0x80 || this.content.length > 21) throw new Malformed("a number in it is out of range");
    return Number.parseInt(this.hex(), 16);
  }

  /** The content in hex, without the zero octets that only keep an INTEGER positive. */
  hex(): string {
    let at = this.#contentStart;
    while (at < this.#contentEnd - 1 && this.#buffer[at] === 0) at++;
    return this.#buffer.toString("hex", at, this.#contentEnd);
  }

  /** The octets of a BIT STRING, without the count of unused bits. */
  bits(): Buffer {
    return this.expect(Tag.bitString).content.subarray(1);
  }

  /** The octets of an OCTET STRING, which BER may split into pieces. */
  octets(): Buffer {
    return this.tag & CONSTRUCTED ? Buffer.concat(this.members().map((piece) => piece.octets())) : this.content;
  }

  oid(): string {
    const { content } = this.expect(Tag.oid);
    if (content.length > 64 || (content.at(-1) ?? 0x80) & 0x80) throw unexpected();
    const arcs: bigint[] = [];
    let arc = 0n;
    for (const octet of content) {
      arc = (arc << 7n) | BigInt(octet & 0x7f);
      if (octet & 0x80) continue;
      if (arcs.length > 0) arcs.push(arc);
      else arcs.push(...(arc < 80n ? [arc / 40n, arc % 40n] : [2n, arc - 80n]));
      arc = 0n;
    }
    return arcs.join(".");
  }

  time(): Date {
    let text = this.#buffer.toString("latin1", this.#contentStart, this.#contentEnd);
    // RFC 5280 §4.1.2.5.1: two-digit years run from 1950 to 2049.
    if (this.tag === Tag.utcTime) text = (text < "50" ? "20" : "19") + text;
    else this.expect(Tag.generalizedTime);
    const iso = text.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\.\d+)?Z$/, "$1-$2-$3T$4:$5:$6Z");
    const time = new Date(iso);
    if (iso === text || time.getUTCDate() !== Number(text.slice(6, 8))) throw new Malformed("a date in it is invalid");
    return time;
  }
}

/** The members of a SEQUENCE, taken in order. */
export class Fields {
  readonly #members: readonly Element[];
  #index = 0;

  constructor(members: readonly Element[]) {
    this.#members = members;
  }

  /** The next member if it has one of these tags, or any tag when none is given. */
  optional(...tags: number[]): Element | undefined {
    const member = this.#members[this.#index];
    if (member === undefined || (tags.length > 0 && !tags.includes(member.tag))) return undefined;
    this.#index++;
    return member;
  }

  next(...tags: number[]): Element {
    const member = this.optional(...tags);
    if (member === undefined) throw unexpected();
    return member;
  }

  /** Refuses members that were not taken: one that is out of place must not go unseen. */
  finish(): void {
    if (this.#index < this.#members.length) throw unexpected();
  }
}

export function toBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** The one element that `bytes` consists of. */
export function decode(bytes: Buffer, tag: number = Tag.sequence): Element {
  const element = new Element(bytes).expect(tag);
  if (element.end !== bytes.length) throw unexpected();
  return element;
}
