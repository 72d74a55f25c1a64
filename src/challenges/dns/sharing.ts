// Orders share look-ups and changes, yet each has its own signal: cancelling one must not fail the others.
import { MINUTE } from "../../support/duration.js";
import { abortError } from "../../support/wait.js";
import type { DnsCallOptions } from "./service.js";

/** One piece of work that several callers wait for. It is aborted only when all of them have given up. */
export class JointWork<T> {
  readonly #controller = new AbortController();
  readonly #result: Promise<T>;
  #deadline = 0;
  #report: DnsCallOptions["report"] = () => undefined;
  #waiting = 0;

  /** `work` starts once the current tick's callers have joined. Its deadline is the latest of theirs. */
  constructor(work: (options: DnsCallOptions) => Promise<T>, after: Promise<unknown> = Promise.resolve()) {
    this.#result = after.then(() =>
      work({ signal: this.#controller.signal, deadline: this.#deadline, report: this.#report }),
    );
    this.#result.catch(() => undefined);
  }

  get abandoned(): boolean {
    return this.#controller.signal.aborted;
  }

  /** Fulfils when the work has ended, however it did. */
  get ended(): Promise<unknown> {
    return this.#result.catch(() => undefined);
  }

  async join({ signal, deadline, report }: DnsCallOptions): Promise<T> {
    this.#deadline = Math.max(this.#deadline, deadline);
    this.#report = report;
    this.#waiting++;
    // A hundred names wait on one signal. A derived one spares it as many listeners, which Node would warn about.
    const own = AbortSignal.any([signal]);
    let leave = (): void => undefined;
    const left = new Promise<never>((_resolve, reject) => {
      leave = () => {
        if (--this.#waiting === 0) this.#controller.abort(signal.reason);
        reject(abortError(signal));
      };
    });
    if (own.aborted) leave();
    own.addEventListener("abort", leave);
    try {
      return await Promise.race([left, this.#result]);
    } finally {
      own.removeEventListener("abort", leave);
      if (!own.aborted) this.#waiting--;
    }
  }
}

/** Shares one look-up per key, for a short while. Failures and `undefined` are forgotten at once. */
export class LookupCache<T> {
  readonly #entries = new Map<string, { readonly work: JointWork<T>; readonly expires: number }>();
  readonly #lookUp: (key: string, options: DnsCallOptions) => Promise<T>;
  readonly #lifetimeMs: number;

  constructor(lookUp: (key: string, options: DnsCallOptions) => Promise<T>, lifetimeMs = 5 * MINUTE) {
    this.#lookUp = lookUp;
    this.#lifetimeMs = lifetimeMs;
  }

  async get(key: string, options: DnsCallOptions): Promise<T> {
    const now = Date.now();
    // Entries are in order of age, so the expired ones come first.
    for (const [old, { expires }] of this.#entries) {
      if (expires > now) break;
      this.#entries.delete(old);
    }
    let entry = this.#entries.get(key);
    if (entry === undefined || entry.work.abandoned) {
      entry = { work: new JointWork((joint) => this.#lookUp(key, joint)), expires: now + this.#lifetimeMs };
      this.#entries.delete(key);
      this.#entries.set(key, entry);
    }
    let found: T | undefined;
    try {
      return (found = await entry.work.join(options));
    } finally {
      if (found === undefined && this.#entries.get(key) === entry) this.#entries.delete(key);
    }
  }
}
