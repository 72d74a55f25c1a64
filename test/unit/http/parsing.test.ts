import { links, retryAfterMs } from "../../../src/http/headers.js";
import { proxyFor } from "../../../src/http/proxy.js";
import { RateLimiter } from "../../../src/http/rate-limiter.js";
import { buildUrl, parseSecureUrl } from "../../../src/http/url.js";

const NOW = Date.parse("2027-01-01T00:00:00Z");

test.each([
  [{ "retry-after": "120" }, 120_000],
  [{ "retry-after": "Fri, 01 Jan 2027 00:00:30 GMT" }, 30_000],
  [{ "retry-after": "Friday, 01-Jan-27 00:00:30 GMT" }, 30_000],
  [{ "retry-after": "Fri Jan  1 00:00:30 2027" }, 30_000],
  [{ "retry-after": "Fri, 01 Jan 2027 05:00:30 GMT", date: "Fri, 01 Jan 2027 05:00:20 GMT" }, 10_000],
  [{ "retry-after": "Thu, 31 Dec 2026 00:00:00 GMT" }, 0],
  [{ "retry-after": "-1" }, undefined],
  [{ "retry-after": "1.5" }, undefined],
  [{}, undefined],
])("Retry-After %j is %s ms", (headers, ms) => {
  expect(retryAfterMs(headers, NOW)).toBe(ms);
});

test("links are found by relation, and made absolute", () => {
  const link = '</dir>;rel="index", <https://other.example/a,b>; title="x"; REL=alternate, <1>; rel="up alternate"';
  expect(links({ url: "https://ca.example/cert/0", headers: { link } }, "alternate")).toEqual([
    "https://other.example/a,b",
    "https://ca.example/cert/1",
  ]);
});

describe("the choice of a proxy", () => {
  test.each([
    ["https://ca.example.com", "", true],
    ["https://ca.example.com", "*", false],
    ["https://ca.example.com", "other.test, .example.com", false],
    ["https://ca.example.com", "ample.com", true],
    ["https://ca.example.com", "example.com:8443", true],
    ["https://ca.example.com:8443", "example.com:8443", false],
    ["https://192.0.2.7", "192.0.2.0/24", false],
    ["https://[2001:db8::1]", "2001:db8::1", false],
    ["https://localhost", "", false],
    ["http://ca.example.com", "", false],
  ])("%s with NO_PROXY=%s is proxied: %s", (url, NO_PROXY, proxied) => {
    expect(proxyFor(new URL(url), { HTTPS_PROXY: "proxy.example:3128", NO_PROXY })?.href).toBe(
      proxied ? "http://proxy.example:3128/" : undefined,
    );
  });

  test("a bad one is named, and its value is not", () => {
    const choose = () => proxyFor(new URL("https://ca.example"), { https_proxy: "ftp://me:hush@proxy" });
    expect(choose).toThrow("https_proxy");
    expect(choose).not.toThrow("hush");
  });
});

test("a limiter lets a burst through, then spaces requests, and saves up no more than a burst", () => {
  const limiter = new RateLimiter({ perSecond: 10, burst: 2 });
  expect([0, 0, 0, 0, 60_000, 60_000, 60_000].map((now) => limiter.reserve(now))).toEqual([0, 0, 100, 200, 0, 0, 100]);
});

test("a path segment stays one segment", () => {
  expect(buildUrl("https://api.example/v1/", ["a/b?c#d"], { q: "x&y", none: undefined }).href).toBe(
    "https://api.example/v1/a%2Fb%3Fc%23d?q=x%26y",
  );
  expect(() => buildUrl("https://api.example", [".."])).toThrow("INVALID_INPUT");
});

test("plain HTTP is for loopback only", () => {
  expect(parseSecureUrl("http://127.0.0.1:8200", "it").port).toBe("8200");
  expect(() => parseSecureUrl("http://127.0.0.1.example.com", "it")).toThrow("not encrypted");
});
