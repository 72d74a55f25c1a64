import { CertwrightError, messageOf } from "../errors/index.js";
import { mapLimit } from "../support/concurrency.js";
import type { Context } from "../support/context.js";
import { formatDuration, MINUTE } from "../support/duration.js";
import { isRecord, type JsonObject } from "../support/json.js";
import { printable } from "../support/text.js";
import { Backoff } from "../support/wait.js";
import { compareAndSet, type Backend, type Key, type Stored } from "./backend.js";
import { parseObject, unwrap, wrap } from "./envelope.js";
import { describePlace, type Place } from "./errors.js";
import { isDead, thisHolder } from "./holder.js";
import { Semaphore } from "./semaphore.js";
import type { LockOptions } from "./store.js";

const DEFAULT_WAIT_MS = 15 * MINUTE;
/** How far another machine's clock may be behind ours before we would take a lock that it still holds. */
const CLOCK_SKEW_MS = 5 * MINUTE;

interface Surroundings {
  readonly url: string;
  readonly backend: Backend;
  readonly report: Context["report"];
}

/** Locks as leases, on any back end's compare-and-set. Callers in one process queue here instead of polling. */
export class Locks {
  readonly #surroundings: Surroundings;
  readonly #queues = new Map<string, Semaphore>();
  readonly #held = new Map<string, Lease>();

  constructor(surroundings: Surroundings) {
    this.#surroundings = surroundings;
  }

  async hold<T>(key: Key, work: (lost: AbortSignal) => Promise<T>, options: LockOptions = {}): Promise<T> {
    const { signal, waitMs = DEFAULT_WAIT_MS } = options;
    const deadline = Date.now() + waitMs;
    const lease = new Lease(this.#surroundings, key);
    const name = key.join("/");
    const queue = this.#queues.get(name) ?? new Semaphore(1);
    this.#queues.set(name, queue);

    const patience = queue.isIdle ? undefined : new AbortController();
    const timer = patience && setTimeout(() => patience.abort(lease.lockedBy("another task of this process")), waitMs);
    try {
      return await queue.run(
        async () => {
          clearTimeout(timer);
          await lease.acquire(deadline, signal);
          this.#held.set(name, lease);
          try {
            return await work(lease.lost);
          } finally {
            this.#held.delete(name);
            await lease.release();
          }
        },
        patience && signal ? AbortSignal.any([patience.signal, signal]) : (patience?.signal ?? signal),
      );
    } finally {
      clearTimeout(timer);
      if (queue.isIdle && this.#queues.get(name) === queue) this.#queues.delete(name);
    }
  }

  /** If this process holds that lock, its release will leave no marker behind: what it guarded is gone. */
  retire(key: Key): void {
    const lease = this.#held.get(key.join("/"));
    if (lease) lease.isLast = true;
  }

  /** Returns once every lock but `own` has been free, so that work which was under way at the call has ended. */
  async drain(own: Key, signal: AbortSignal): Promise<void> {
    const { backend } = this.#surroundings;
    const keys = (await backend.list(["locks"])).filter((key) => key.join("/") !== own.join("/"));
    const locks = await backend.getMany(keys);
    const held = keys.filter((_, index) => locks[index] !== undefined);
    await mapLimit(held, 16, (key) => this.hold(key, () => Promise.resolve(), { signal }));
  }
}

/** One turn at one lock: an entry that names its holder, rewritten while the holder lives and removed when it is done. */
class Lease {
  isLast = false;
  readonly #backend: Backend;
  readonly #report: Context["report"];
  readonly #place: Place;
  readonly #lost = new AbortController();
  #version: string | undefined;
  /** The text of a renewal that got no answer, and may have been written all the same. */
  #unconfirmed: string | undefined;
  #renewal: Promise<void> | undefined;
  #renewalTimer: NodeJS.Timeout | undefined;
  #expiryTimer: NodeJS.Timeout | undefined;

  constructor({ url, backend, report }: Surroundings, key: Key) {
    this.#backend = backend;
    this.#report = report;
    this.#place = { url, key };
  }

  get lost(): AbortSignal {
    return this.#lost.signal;
  }

  async acquire(deadline: number, signal: AbortSignal | undefined): Promise<void> {
    const backoff = new Backoff({ deadline, signal, firstMs: 10, maxMs: this.#backend.leaseMs / 60 });
    let watched: { version: string; since: number } | undefined;
    let current: Stored | undefined;
    for (;;) {
      if (current === undefined && (await this.#write(undefined))) break;
      current = await this.#backend.get(this.#place.key);
      let holder = "another run";
      if (current !== undefined) {
        const record = this.#recordOf(current);
        holder = describeHolder(record);
        if (watched === undefined) this.#report("progress", `waiting for ${holder} to unlock ${this.#name}`);
        if (watched?.version !== current.version) watched = { version: current.version, since: performance.now() };
        if (this.#isAbandoned(record, performance.now() - watched.since) && (await this.#write(current.version))) break;
      }
      if (!(await backoff.wait())) throw this.lockedBy(holder);
    }
    this.#renewalTimer = setInterval(() => {
      this.#renewal ??= this.#renew().finally(() => (this.#renewal = undefined));
    }, this.#backend.leaseMs / 3).unref();
  }

  /** Never fails: the work is done, and a lock that is left behind lapses. */
  async release(): Promise<void> {
    clearInterval(this.#renewalTimer);
    await this.#renewal;
    clearTimeout(this.#expiryTimer);
    try {
      const { key } = this.#place;
      const isForGood = this.isLast && (await this.#backend.get(key))?.version === this.#version;
      await this.#backend.delete(key, isForGood ? undefined : this.#version);
    } catch (error) {
      this.#report("warning", `could not unlock ${this.#name}, so it is left to lapse: ${messageOf(error)}`);
    }
  }

  lockedBy(holder: string): CertwrightError {
    return new CertwrightError("STORE_LOCKED", `${this.#name} is held by ${holder}`, {
      remedy: `Run again when it has finished. The lock of a run that died is taken over within ${formatDuration(this.#backend.leaseMs)}.`,
    });
  }

  get #name(): string {
    return describePlace(this.#place);
  }

  /** A power cut can leave a lock garbled. It then names no holder, and lapses like any other. */
  #recordOf({ text }: Stored): JsonObject {
    return parseObject(text)?.format === undefined ? {} : unwrap(text, this.#place);
  }

  /** Watching a lock stay unrenewed needs no agreement between clocks. Its date only spares us that wait. */
  #isAbandoned({ holder, leaseMs, renewedAt }: JsonObject, unchangedMs: number): boolean {
    const lease = typeof leaseMs === "number" ? leaseMs : this.#backend.leaseMs;
    const ageMs = typeof renewedAt === "string" ? Date.now() - Date.parse(renewedAt) : 0;
    return unchangedMs > lease || ageMs > lease + CLOCK_SKEW_MS || (isRecord(holder) && isDead(holder));
  }

  async #write(expectedVersion: string | undefined): Promise<boolean> {
    const { leaseMs } = this.#backend;
    const startedAt = performance.now();
    const text = this.#unconfirmed ?? wrap({ holder: thisHolder(), leaseMs, renewedAt: new Date().toISOString() });
    this.#unconfirmed = text;
    const version = await compareAndSet(this.#backend, this.#place.key, text, expectedVersion);
    this.#unconfirmed = undefined;
    if (version === undefined) return false;
    this.#version = version;
    clearTimeout(this.#expiryTimer);
    const remainingMs = Math.max(0, startedAt + leaseMs - performance.now());
    this.#expiryTimer = setTimeout(() => this.#lose("could not be renewed in time"), remainingMs).unref();
    return true;
  }

  async #renew(): Promise<void> {
    try {
      if (!(await this.#write(this.#version))) this.#lose("was taken over by another run");
    } catch (error) {
      this.#report("debug", `could not renew ${this.#name}: ${messageOf(error)}`);
    }
  }

  #lose(how: string): void {
    clearInterval(this.#renewalTimer);
    this.#lost.abort(
      new CertwrightError("STORE_LOCK_LOST", `${this.#name} ${how}`, {
        remedy: "Run again; unfinished work is continued.",
      }),
    );
  }
}

function describeHolder({ holder }: JsonObject): string {
  if (!isRecord(holder) || typeof holder.pid !== "number" || typeof holder.host !== "string") return "another run";
  return `process ${holder.pid} on ${printable(holder.host, 100)}`;
}
