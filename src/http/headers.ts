/** Names are in lower case. A repeated header is joined with commas (RFC 9110 §5.3). */
export type HttpHeaders = Readonly<Record<string, string | undefined>>;

/** Milliseconds to wait, from a `Retry-After` in seconds or as a date (RFC 9110 §10.2.3). */
export function retryAfterMs(headers: HttpHeaders, now = Date.now()): number | undefined {
  const value = headers["retry-after"]?.trim() ?? "";
  if (/^\d{1,10}$/.test(value)) return Number(value) * 1000;
  const until = parseHttpDate(value);
  // Measured on the server's own clock where it shows it, so that a skewed one here does not matter.
  return until === undefined ? undefined : Math.max(0, until - (parseHttpDate(headers.date ?? "") ?? now));
}

function parseHttpDate(text: string): number | undefined {
  // Date.parse also finds dates in "-1" and "1.5", and takes the zoneless asctime form as local time.
  if (!/^[A-Z][a-z]{2}.*\d\d:\d\d:\d\d/.test(text)) return undefined;
  const time = Date.parse(/ \d{4}$/.test(text) ? `${text} GMT` : text);
  return Number.isNaN(time) ? undefined : time;
}

/** The absolute targets of the `Link` headers that have this relation (RFC 8288 §3). */
export function links(reply: { readonly url: string; readonly headers: HttpHeaders }, relation: string): string[] {
  return [...(reply.headers.link ?? "").matchAll(/<([^<>]*)>([^<]*)/g)].flatMap(([, target = "", parameters = ""]) => {
    const [, quoted, bare] = /;\s*rel\s*=\s*(?:"([^"]*)"|([^\s;,]+))/i.exec(parameters) ?? [];
    const matches = (quoted ?? bare ?? "").toLowerCase().split(/\s+/).includes(relation);
    return matches && URL.canParse(target, reply.url) ? [new URL(target, reply.url).href] : [];
  });
}
