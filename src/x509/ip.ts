import { isIPv4, isIPv6 } from "node:net";

/** The 4 or 16 octets of an address, or nothing if `text` is not one. A zone (`%eth0`) has no place in a certificate. */
export function ipToBytes(text: string): Buffer | undefined {
  if (isIPv4(text)) return Buffer.from(text.split(".").map(Number));
  // Node takes milliseconds to compile its pattern for IPv6, which a plan with only DNS names is spared.
  if (!text.includes(":") || text.includes("%") || !isIPv6(text)) return undefined;
  const [head = [], tail = []] = compress(text)
    .split("::")
    .map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return Buffer.from(groups.map((group) => group.padStart(4, "0")).join(""), "hex");
}

/** Dotted decimal, or the RFC 5952 form that RFC 8738 §3 requires. */
export function bytesToIp(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join(".");
  return compress(bytes.toString("hex").replace(/.{4}(?!$)/g, "$&:"));
}

function compress(ipv6: string): string {
  return new URL(`http://[${ipv6}]`).hostname.slice(1, -1);
}

export interface IpRange {
  readonly address: Buffer;
  readonly mask: Buffer;
}

/** Reads CIDR notation, such as `10.0.0.0/8`. A lone address is a range of one. */
export function parseIpRange(text: string): IpRange | undefined {
  const [, host = "", length] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = ipToBytes(host);
  if (address === undefined) return undefined;
  const bits = length === undefined ? address.length * 8 : Number(length);
  if (bits > address.length * 8) return undefined;
  const mask = Buffer.from(address.map((_, index) => 0xff00 >> Math.min(8, Math.max(0, bits - index * 8))));
  return { address: masked(address, mask), mask };
}

export function ipInRange(ip: string, cidr: string): boolean {
  const [address, range] = [ipToBytes(ip), parseIpRange(cidr)];
  if (address === undefined || address.length !== range?.address.length) return false;
  return masked(address, range.mask).equals(range.address);
}

/** The IPv4 address inside `::ffff:a.b.c.d` (RFC 4291 §2.5.5.2), which Go and Java treat as the same host. */
export function mappedIpv4(ip: string): string | undefined {
  const octets = ipToBytes(ip);
  return octets?.toString("hex", 0, 12) === "00000000000000000000ffff" ? bytesToIp(octets.subarray(12)) : undefined;
}

function masked(address: Buffer, mask: Buffer): Buffer {
  return Buffer.from(address.map((octet, index) => octet & mask.readUInt8(index)));
}
