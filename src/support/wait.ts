import { setMaxListeners } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { CertwrightError, isCertwrightError } from "../errors/index.js";

/** Why `signal` stopped the work, as one of our errors. */
export function abortError(signal: AbortSignal): CertwrightError {
  const reason: unknown = signal.reason;
  if (isCertwrightError(reason)) return reason;
  return new CertwrightError("CANCELLED", "the operation was interrupted", {
    remedy: "Run it again; unfinished work is continued.",
    cause: reason,
  });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  await delay(ms, undefined, { signal }).catch(() => throwIfAborted(signal));
}

export interface BackoffOptions {
  /** When to give up, in `Date.now()` milliseconds. */
  readonly deadline: number;
  readonly signal?: AbortSignal;
  /** @default 20 */
  readonly firstMs?: number;
  /** @default 5000 */
  readonly maxMs?: number;
}

/**
 * Paces a loop that looks at once and then ever less often.
 *
 * @example
 * const backoff = new Backoff({ deadline, signal });
 * while (!(await isReady())) if (!(await backoff.wait())) throw tooSlow();
 */
export class Backoff {
  readonly #options: BackoffOptions;
  #nextMs: number;

  constructor(options: BackoffOptions) {
    this.#options = options;
    this.#nextMs = options.firstMs ?? 20;
  }

  /** Waits for the next turn, and at least `notBeforeMs`. Returns false at once if there is none before the deadline. */
  async wait(notBeforeMs = 0): Promise<boolean> {
    const { deadline, signal, maxMs = 5000 } = this.#options;
    throwIfAborted(signal);
    const remaining = deadline - Date.now();
    if (remaining <= notBeforeMs) return false;
    // Jitter keeps runners that collided once from colliding again.
    const jittered = this.#nextMs * (0.8 + 0.4 * Math.random());
    this.#nextMs = Math.min(this.#nextMs * 1.6, maxMs);
    await sleep(Math.min(Math.max(jittered, notBeforeMs), remaining), signal);
    return true;
  }
}

/** Stops waiting for work that others share, and leaves the work itself running. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    throwIfAborted(signal);
    const abort = (): void => reject(abortError(signal));
    setMaxListeners(0, signal);
    signal.addEventListener("abort", abort, { once: true });
    void work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
