// Compare-and-set on a service that has none. ScaiVault numbers the versions of a secret one by one, so each write says
// which version it saw last, and counts only if it became the very next. One that did not is void, and readers look
// past it. Of several writers that saw the same version, exactly one counts, and no reader ever sees another's text.
import { isRefusal } from "../../services/hosted/faults.js";
import type { Secret, Secrets } from "../../services/scaivault/secrets.js";
import { MINUTE } from "../../support/duration.js";
import { Backoff } from "../../support/wait.js";
import { conflict, damaged, type Place } from "../errors.js";

/** The void versions above the one that counts must never push it out. Each rival adds one. */
const KEPT_VERSIONS = 100;

interface Head {
  /** `undefined` when there is no secret, or the last write that counts cleared it. */
  readonly text: string | undefined;
  /** The number of the newest version, void or not. Zero when there is no secret. */
  readonly newest: number;
}

/** One secret that holds one text. */
export class Register {
  readonly #secrets: Secrets;
  readonly #path: string;
  readonly #place: Place;

  constructor(secrets: Secrets, path: string, place: Place) {
    this.#secrets = secrets;
    this.#path = path;
    this.#place = place;
  }

  async read(): Promise<Head> {
    return this.resolve(await this.#secrets.get(this.#path));
  }

  /** Finds the text that counts, starting from the newest version. That is nearly always it. */
  async resolve(newest: Secret | undefined): Promise<Head> {
    if (newest === undefined) return { text: undefined, newest: 0 };
    let { version, data } = newest;
    for (;;) {
      const { after, text } = data;
      if (typeof after !== "number" || (typeof text !== "string" && text !== null)) {
        throw damaged(
          this.#place,
          `has a version ${version} that Certwright did not write`,
          "Delete what was written by hand, or restore the store from a backup.",
        );
      }
      if (version === after + 1) return { text: text ?? undefined, newest: newest.version };
      if (version === 1) return { text: undefined, newest: newest.version };
      const older = await this.#secrets.get(this.#path, --version);
      if (older === undefined) return this.#afterGap(newest);
      ({ data } = older);
    }
  }

  /** Writes `text`, or clears the register with `null`, if it now holds what `isExpected` accepts. */
  async replace(text: string | null, isExpected: (current: string | undefined) => boolean): Promise<boolean> {
    const backoff = new Backoff({ deadline: Date.now() + MINUTE });
    for (let attempt = 1; ; attempt++) {
      const head = await this.read();
      // A write that was sent again after a lost reply is void, but its first copy counts.
      if (attempt > 1 && head.text === (text ?? undefined)) return true;
      if (!isExpected(head.text)) return false;
      const content = {
        data: { after: head.newest, text },
        secret_type: "json",
        options: { max_versions: KEPT_VERSIONS },
      } as const;
      const version = await this.#secrets.put(this.#path, content).catch((error: unknown) => {
        if (!isRefusal(error, "version_conflict")) throw error;
      });
      if (version === head.newest + 1) return true;
      // What came between may itself be void, so the expected text may still stand.
      if (!(await backoff.wait())) throw conflict(this.#place);
    }
  }

  /** An older version is missing: the secret was removed while we read it, or that version has aged out. */
  async #afterGap(seen: Secret): Promise<Head> {
    const newest = await this.#secrets.get(this.#path);
    if (newest?.version !== seen.version) return this.resolve(newest);
    throw damaged(this.#place, "has lost its last valid version");
  }
}
