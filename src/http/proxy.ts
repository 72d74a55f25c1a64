import { BlockList, isIP } from "node:net";
import { invalidInput } from "../errors/index.js";
import type { Environment } from "../support/context.js";
import { isLoopback } from "./url.js";

/** The proxy that the conventional variables choose for `url`. As in curl, the lower-case spelling wins. */
export function proxyFor(url: URL, env: Environment): URL | undefined {
  const name = firstSet(env, [`${url.protocol.slice(0, -1)}_proxy`, "all_proxy"]);
  if (name === undefined) return undefined;
  const exemptions = env[firstSet(env, ["no_proxy"]) ?? ""] ?? "";
  if (exemptions.split(/[\s,]+/).some((entry) => exempts(entry.toLowerCase(), url))) return undefined;
  const proxy = parseProxy(name, env[name] ?? "");
  // To a proxy on another machine, "localhost" would mean that machine.
  return isLoopback(url.hostname) && !isLoopback(proxy.hostname) ? undefined : proxy;
}

function firstSet(env: Environment, names: readonly string[]): string | undefined {
  return names.flatMap((name) => [name, name.toUpperCase()]).find((name) => env[name]);
}

function parseProxy(name: string, value: string): URL {
  const text = value.includes("://") ? value : `http://${value}`;
  if (/^(https?|socks5?):/i.test(text) && URL.canParse(text)) return new URL(text);
  // The value is not shown because it can hold a password.
  throw invalidInput(`${name} is not the URL of a proxy`, "Write it as http://host:port, or unset it.");
}

/** An entry is `*`, an address, a CIDR range or a domain with its subdomains, and may have a port. */
function exempts(entry: string, url: URL): boolean {
  if (entry === "*") return true;
  const host = url.hostname.replace(/^\[|\]$|\.$/g, "");
  if (entry.includes("/")) return inRange(host, entry);
  const [, name = entry, port] = isIP(entry) ? [] : (/^\[?(.*?)\]?(?::(\d+))?$/.exec(entry) ?? []);
  if (port !== undefined && port !== (url.port || (url.protocol === "https:" ? "443" : "80"))) return false;
  const domain = name.replace(/^\*?\.|\.$/g, "");
  return domain !== "" && (host === domain || (!isIP(host) && host.endsWith(`.${domain}`)));
}

function inRange(host: string, range: string): boolean {
  const [network = "", bits = ""] = range.split("/");
  const version = isIP(network);
  if (version === 0 || version !== isIP(host)) return false;
  if (!/^\d+$/.test(bits) || Number(bits) > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? "ipv4" : "ipv6";
  const list = new BlockList();
  list.addSubnet(network, Number(bits), family);
  return list.check(host, family);
}
