import { type InputPath, invalidInput } from "../errors/index.js";
import { quote } from "../support/text.js";

/** Whether a URL's `hostname`, which the URL parser has made canonical, is this machine. */
export function isLoopback(hostname: string): boolean {
  return hostname === "localhost" || hostname === "[::1]" || /^127(\.\d+){3}$/.test(hostname);
}

export function isSecureUrl(url: URL): boolean {
  return url.protocol === "https:" || (url.protocol === "http:" && isLoopback(url.hostname));
}

/** A URL as it appears in messages: without the credentials and query, which can hold secrets. */
export function displayUrl(url: string | URL): string {
  return String(url)
    .replace(/^([^/]*\/\/)?[^/]*@/, "$1")
    .replace(/[?#].*/s, "");
}

/** Parses an HTTP or HTTPS URL that a user gave. `what` names the setting in the error. */
export function parseHttpUrl(text: string, what: string, path?: InputPath): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol === "https:" || url?.protocol === "http:") return url;
  const problem = `${what} is ${quote(displayUrl(text))}, which is not an HTTP URL`;
  throw invalidInput(problem, "Write it in full, starting with https://.", path);
}

/** Like `parseHttpUrl`, for a server that is sent credentials: HTTPS unless it is on loopback. */
export function parseSecureUrl(text: string, what: string, path?: InputPath): URL {
  const url = parseHttpUrl(text, what, path);
  if (isSecureUrl(url)) return url;
  const problem = `${what} is ${quote(displayUrl(url))}, which is not encrypted`;
  throw invalidInput(problem, "Use https://. Plain HTTP is accepted only for localhost.", path);
}

export type Query = Readonly<Record<string, string | number | boolean | undefined>>;

/** Appends path segments and a query to `base`. Each segment stays one segment, whatever it holds. */
export function buildUrl(base: string | URL, segments: readonly string[], query: Query = {}): URL {
  const dots = segments.find((segment) => segment === "." || segment === "..");
  // No escape protects these two: a URL parser resolves even %2E%2E.
  if (dots !== undefined) throw invalidInput(`${quote(dots)} cannot be part of a URL path`, "Use another name.");
  const url = new URL(base);
  url.pathname = [url.pathname.replace(/\/+$/, ""), ...segments.map(encodeURIComponent)].join("/");
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined) url.searchParams.set(name, String(value));
  }
  return url;
}
