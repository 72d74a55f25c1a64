import { sleep } from "../support/wait.js";

export interface Rate {
  readonly perSecond: number;
  /** How many requests may go at once after a quiet spell. @default 1 */
  readonly burst?: number;
}

/** A token bucket. Callers are served in the order in which they ask. */
export class RateLimiter {
  readonly #intervalMs: number;
  readonly #burstMs: number;
  /** When the bucket will be full again, given every turn handed out so far. */
  #fullAt = -Infinity;

  constructor({ perSecond, burst = 1 }: Rate) {
    this.#intervalMs = 1000 / perSecond;
    this.#burstMs = burst * this.#intervalMs;
  }

  /** Takes the next turn, and says in how many milliseconds it comes. */
  reserve(now = performance.now()): number {
    this.#fullAt = Math.max(this.#fullAt, now) + this.#intervalMs;
    return Math.max(0, this.#fullAt - this.#burstMs - now);
  }

  async take(signal?: AbortSignal): Promise<void> {
    const waitMs = this.reserve();
    if (waitMs > 0) await sleep(waitMs, signal);
  }
}
