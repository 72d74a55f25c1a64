import { invalidInput } from "../errors/index.js";
import { quote } from "../support/text.js";
import { constructed, Tag } from "./der.js";

/** An absent member is simply left out, which is how ASN.1 writes OPTIONAL and DEFAULT. */
type Member = Uint8Array | undefined;

export function element(tag: number, members: readonly Member[]): Buffer {
  const length = members.reduce((sum, member) => sum + (member?.length ?? 0), 0);
  const lengthOctets = length < 0x80 ? 0 : 4 - (Math.clz32(length) >> 3);
  const bytes = Buffer.allocUnsafe(2 + lengthOctets + length);
  bytes[0] = tag;
  bytes[1] = lengthOctets > 0 ? 0x80 | lengthOctets : length;
  let at = lengthOctets > 0 ? bytes.writeUIntBE(length, 2, lengthOctets) : 2;
  for (const member of members) {
    if (member === undefined) continue;
    bytes.set(member, at);
    at += member.length;
  }
  return bytes;
}

export const sequence = (...members: Member[]): Buffer => element(Tag.sequence, members);
export const explicit = (n: number, ...members: Member[]): Buffer => element(constructed(n), members);
/** X.690 §11.6: DER sorts the members of a SET OF. */
export const set = (...members: Buffer[]): Buffer =>
  element(
    Tag.set,
    members.sort((a, b) => a.compare(b)),
  );
export const octetString = (bytes: Uint8Array): Buffer => element(Tag.octetString, [bytes]);
export const bitString = (bytes: Uint8Array, unused = 0): Buffer => element(Tag.bitString, [Buffer.of(unused), bytes]);
export const text = (tag: number, value: string): Buffer => element(tag, [Buffer.from(value)]);

export const NULL = element(Tag.null, []);
export const TRUE = element(Tag.boolean, [Buffer.of(0xff)]);

/** A value that is not negative. */
export function integer(value: number | bigint, tag: number = Tag.integer): Buffer {
  if (value < 0 || (typeof value === "number" && !Number.isSafeInteger(value))) {
    throw invalidInput(`${String(value)} is not a count`, "Use a whole number, zero or more.");
  }
  const hex = value.toString(16);
  // A zero octet in front keeps a leading 1 bit from reading as a minus sign.
  const padding = hex.length % 2 === 1 ? "0" : hex >= "8" ? "00" : "";
  return element(tag, [Buffer.from(padding + hex, "hex")]);
}

/** Every certificate repeats the same dozen. */
const encodedOids = new Map<string, Buffer>();

export function oid(dotted: string): Buffer {
  const encoded = encodedOids.get(dotted) ?? encodeOid(dotted);
  encodedOids.set(dotted, encoded);
  return encoded;
}

function encodeOid(dotted: string): Buffer {
  if (!/^([01]\.[1-3]?\d|2\.\d+)(\.\d+)*$/.test(dotted)) {
    throw invalidInput(`${quote(dotted)} is not an object identifier`, "Write it like 1.3.6.1.5.5.7.3.1.");
  }
  const [first = 0n, second = 0n, ...rest] = dotted.split(".").map(BigInt);
  return element(Tag.oid, [Buffer.from([first * 40n + second, ...rest].flatMap((arc) => base128(arc)))]);
}

/** X.690 §8.19.2: seven bits an octet, with the top bit set on all but the last. */
function base128(value: bigint, topBit = 0): number[] {
  return [...(value > 0x7fn ? base128(value >> 7n, 0x80) : []), Number(value & 0x7fn) | topBit];
}

/** RFC 5280 §4.1.2.5: whole seconds, as UTCTime through 2049 and as GeneralizedTime from then on. */
export function time(date: Date): Buffer {
  const year = date.getUTCFullYear();
  if (!(year >= 1950 && year <= 9999)) {
    throw invalidInput(`the date ${quote(date)} cannot be written in X.509`, "Use a year from 1950 to 9999.");
  }
  const stamp = date.toISOString().replace(/[-:T]|\.\d+/g, "");
  return year < 2050 ? text(Tag.utcTime, stamp.slice(2)) : text(Tag.generalizedTime, stamp);
}
