import type { Rate } from "../../../src/http/rate-limiter.js";
import { type Bind, type Pebble, startFaultProxy, startPebble } from "../../../test/rig/index.js";

/** Let's Encrypt's published limits for one address, by the start of Pebble's paths. */
const LIMITS: readonly (readonly [string, Required<Rate>])[] = [
  ["/nonce-plz", { perSecond: 20, burst: 10 }],
  ["/sign-me-up", { perSecond: 5, burst: 15 }],
  ["/order-plz", { perSecond: 300, burst: 200 }],
  ["/revoke-cert", { perSecond: 10, burst: 100 }],
  ["/draft-ietf-acme-ari", { perSecond: 1000, burst: 100 }],
  ["/dir", { perSecond: 40, burst: 40 }],
  ["/", { perSecond: 250, burst: 125 }],
];

/** Certwright knows these limits by Let's Encrypt's address. Here it has to be told the general one. */
export const REQUESTS_PER_SECOND = 250;

/** Whether a request finds its token bucket empty. */
function overLimit(): (request: { path: string }) => boolean {
  const buckets = LIMITS.map(([prefix, rate]) => ({ prefix, ...rate, tokens: rate.burst, at: performance.now() }));
  return ({ path }) => {
    const bucket = buckets.find(({ prefix }) => path.startsWith(prefix));
    if (bucket === undefined) return false;
    const now = performance.now();
    const tokens = Math.min(bucket.burst, bucket.tokens + ((now - bucket.at) / 1000) * bucket.perSecond);
    Object.assign(bucket, { at: now, tokens: tokens >= 1 ? tokens - 1 : tokens });
    return tokens < 1;
  };
}

/** Pebble as a CA on the internet would be: 50 ms away, about a second to validate, and with limits on requests. */
export async function startDistantCa(bind: Bind): Promise<Pebble> {
  // Each of its three validators then sleeps for one second or none, so seven validations in eight take a second.
  const pebble = await startPebble({ dns: bind, env: { PEBBLE_VA_NOSLEEP: "0", PEBBLE_VA_SLEEPTIME: "2" } });
  const proxy = await startFaultProxy(pebble, { latencyMs: 50 });
  const body = { type: "urn:ietf:params:acme:error:rateLimited", detail: "Service busy; retry later." };
  proxy.inject({ match: overLimit(), times: Infinity, reply: { status: 503, headers: { "retry-after": "1" }, body } });
  return {
    ...pebble,
    directory: proxy.directory,
    // The requests that were turned away count too.
    counts: (since) => ({ ...pebble.counts(since), requests: proxy.requests.length - (since?.requests ?? 0) }),
    async stop() {
      await Promise.all([proxy.stop(), pebble.stop()]);
    },
  };
}
