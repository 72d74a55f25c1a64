// Renewal with no engine and no program: the same lifecycles, run from what the store remembers.
import { type CertwrightError, toCertwrightError } from "../../errors/index.js";
import type { Context } from "../../support/context.js";
import { sameJson } from "../../support/json.js";
import { inspect, type Inspection, outputsOf } from "../driver/inspect.js";
import { inProjectOf } from "../driver/project-dir.js";
import type { StoredRecord, VersionedRecord } from "../driver/records.js";
import { createScope, toResource } from "../driver/scope.js";
import { beginWork, withRecord } from "../driver/work.js";
import type { Reason, Scope } from "../model/lifecycle.js";
import type { Values } from "../model/values.js";
import { notify, type Sighting } from "../rotation-policy/notify.js";
import { type Failure, failurePath, recordFailure, standingFailure } from "./failures.js";
import type { Surveyed } from "./survey.js";

export interface RenewOptions {
  readonly dryRun?: boolean;
  /** Renew whether or not it is due. */
  readonly force?: boolean;
  /** Try again although the wait after the last failure is not over. */
  readonly retryNow?: boolean;
}

export type Outcome =
  | { readonly result: "current" }
  /** `updated` is work that needed no new certificate, such as a CRL or a delivery. `due` is for a dry run. */
  | { readonly result: "due" | "renewed" | "updated"; readonly reason: string }
  | { readonly result: "waiting"; readonly failure: Failure }
  | { readonly result: "failed"; readonly error: CertwrightError };

const FORCED: Reason = { code: "forced", message: "forced" };

/** Does whatever is due for one live resource. A failure is an outcome, not an exception. */
export async function renewResource(subject: Surveyed, options: RenewOptions, context: Context): Promise<Outcome> {
  try {
    return await new Renewal(subject, options, inProjectOf(subject.record, subject.place.store, context)).run();
  } catch (error) {
    return { result: "failed", error: toCertwrightError(error) };
  }
}

interface Look extends Inspection {
  readonly record: StoredRecord;
  /** The reason that would cost a new certificate, if any would. */
  readonly renewal: Reason | undefined;
  readonly failed: boolean;
  /** Set when there is nothing to do, or nothing to do yet. */
  readonly verdict: Outcome | undefined;
}

class Renewal {
  readonly #subject: Surveyed;
  readonly #options: RenewOptions;
  readonly #scope: Scope;

  constructor(subject: Surveyed, options: RenewOptions, context: Context) {
    this.#subject = subject;
    this.#options = options;
    this.#scope = createScope(context, subject.place.opened);
  }

  async run(): Promise<Outcome> {
    const { place, record } = this.#subject;
    const look = await this.#look(record);
    if (this.#options.dryRun) return look.verdict ?? { result: "due", reason: reasonOf(look) };
    // Most runs find nothing to do and nothing new to remember, and take no lock.
    if (look.verdict && sameJson(look.resource.data, record.data)) return this.#conclude(look, look.verdict);
    return withRecord(place, this.#scope, async (found, locked) =>
      found?.record.phase === "live" ? this.#act(found, locked) : { result: "current" },
    );
  }

  async #act({ record, version }: VersionedRecord, locked: Context): Promise<Outcome> {
    const { definition, place } = this.#subject;
    const look = await this.#look(record);
    const { work, finish } = await beginWork(definition, place, locked, {
      from: record,
      version,
      force: this.#options.force,
    });
    if (look.verdict) {
      await finish({ data: look.resource.data });
      return this.#conclude(look, look.verdict);
    }

    await this.#notify(look, { renewal: look.renewal });
    const outputsWith = (data: unknown): Promise<Values> =>
      outputsOf(definition, { ...look.resource, data }, this.#scope);
    try {
      await finish({ data: await (await definition.lifecycle()).apply(work) });
    } catch (thrown) {
      const error = toCertwrightError(thrown);
      if (error.code === "CANCELLED" || error.code.startsWith("STORE_")) throw error;
      // The certificate may be new all the same, when it was its delivery that failed.
      const outputs = await outputsWith(work.data);
      await this.#notify(look, {
        outputs,
        failure: await recordFailure(place, { record, outputs }, error, locked.now()),
      });
      return { result: "failed", error };
    }
    if (look.failed) await place.opened.facts.remove(failurePath(place));
    const outputs = await outputsWith(work.data);
    await this.#notify(look, { outputs });
    return { result: outputs.serial === look.outputs.serial ? "updated" : "renewed", reason: reasonOf(look) };
  }

  async #look(record: StoredRecord): Promise<Look> {
    const { definition, place } = this.#subject;
    const { force, retryNow } = this.#options;
    const inspection = await inspect(definition, toResource(definition, place, record), this.#scope);
    const reasons = force ? [...inspection.reasons, FORCED] : inspection.reasons;
    const renewal = reasons.find(({ affects }) => affects === undefined);
    const look = { ...inspection, record, reasons, renewal };
    if (reasons.length === 0) return { ...look, failed: false, verdict: { result: "current" } };

    const entry = await place.opened.facts.read(failurePath(place));
    const failure = standingFailure(entry, look);
    // Only what costs the CA something waits.
    const waiting =
      failure && renewal && !force && !retryNow && this.#scope.now().getTime() < Date.parse(failure.nextAttemptAt);
    return { ...look, failed: entry !== undefined, verdict: waiting ? { result: "waiting", failure } : undefined };
  }

  async #conclude(look: Look, outcome: Outcome): Promise<Outcome> {
    await this.#notify(look, {});
    return outcome;
  }

  #notify({ resource, outputs }: Look, news: Partial<Sighting>): Promise<void> {
    return notify(this.#subject.place, { settings: resource.settings, outputs, ...news }, this.#scope);
  }
}

const reasonOf = ({ reasons }: Look): string => reasons.map(({ message }) => message).join("; ");
