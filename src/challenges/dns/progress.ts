import { formatDuration, SECOND } from "../../support/duration.js";
import type { DnsCallOptions } from "./service.js";

/** For a loop to call each time round. A short wait says nothing, and a long one says what for, now and then. */
export function progressOfWait({ report }: DnsCallOptions): (what: string) => void {
  const started = Date.now();
  let reported = started;
  return (what) => {
    if (Date.now() - reported < 10 * SECOND) return;
    reported = Date.now();
    report("progress", `waiting for ${what} (${formatDuration(reported - started)})`);
  };
}
