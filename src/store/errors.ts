import { CertwrightError } from "../errors/index.js";
import { quote } from "../support/text.js";
import type { Key } from "./backend.js";

/** One entry of one store, for messages. */
export interface Place {
  readonly url: string;
  readonly key: Key;
}

export function describePlace({ url, key }: Place): string {
  return `${quote(key.join("/"))} in the store ${quote(url)}`;
}

/** Never quotes the entry or the parser's complaint about it, since either may show a key. */
export function damaged(place: Place, problem: string, remedy = "Restore it from a backup."): CertwrightError {
  return new CertwrightError("STORE_DAMAGED", `${describePlace(place)} ${problem}`, {
    remedy: `${remedy} Nothing was overwritten.`,
  });
}

export function conflict(place: Place): CertwrightError {
  return new CertwrightError("STORE_CONFLICT", `another run changed ${describePlace(place)} first`, {
    remedy: "Run again, to continue from what it wrote.",
  });
}

export function notInitialized(url: string): CertwrightError {
  return new CertwrightError("STORE_NOT_INITIALIZED", `there is no store at ${quote(url)}`, {
    remedy: "Check the URL and the folder in which this runs. The first deploy creates a store.",
  });
}
