import { isIP } from "node:net";
import { domainToASCII } from "node:url";
import { invalidInput } from "../../errors/index.js";
import { quote } from "../../support/text.js";

/** The form in which names are compared: lower case, no final dot. The root is the empty string. */
export function canonicalName(name: string): string {
  return name.toLowerCase().replace(/\.$/, "");
}

/** Whether a name is safe in a packet, a URL path and an argument list. Unlike a host name it may hold underscores. */
export function isRecordName(name: string): boolean {
  return name.length <= 253 && name.split(".").every((label) => /^\w[\w-]{0,62}$/.test(label));
}

export function normalizeZone(text: string): string {
  const zone = canonicalName(/[\s/\\?#%]/.test(text) ? "" : domainToASCII(text));
  if (isRecordName(zone) && !isIP(zone)) return zone;
  throw invalidInput(`${quote(text)} is not the name of a zone`, 'Write it like "example.com".');
}

export function isWithin(name: string, zone: string): boolean {
  return zone === "" || name === zone || name.endsWith(`.${zone}`);
}

/** The name as a zone file would have it, with `@` for the apex. */
export function relativeName({ name, zone }: { readonly name: string; readonly zone: string }): string {
  return name === zone ? "@" : name.slice(0, -zone.length - 1);
}

export interface ServerAddress {
  readonly host: string;
  readonly port: number;
}

/** Reads `host`, `host:port`, a bare IPv6 address or `[address]:port`. */
export function parseServer(text: string, defaultPort = 53): ServerAddress {
  if (text.split(":").length > 2 && isIP(text)) return { host: text, port: defaultPort };
  const [, bracketed, plain = "", digits] = /^(?:\[(.+)\]|([^:]+))(?::(\d{1,5}))?$/.exec(text) ?? [];
  const host = bracketed ?? canonicalName(plain);
  const port = Number(digits ?? defaultPort);
  if ((bracketed ? isIP(host) === 6 : isRecordName(host)) && port >= 1 && port <= 65535) return { host, port };
  throw invalidInput(
    `${quote(text)} is not the address of a DNS server`,
    'Write it like "ns1.example.com", "192.0.2.53:5353" or "[2001:db8::53]:53".',
  );
}

export function formatServer({ host, port }: ServerAddress): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}
