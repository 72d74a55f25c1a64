import { join } from "node:path";

export const DAY_MS = 86_400_000;

/**
 * Variables under which Node processes, and those they start, run at another time: a date, or an offset in
 * milliseconds. Servers and TLS checks stay on real time, so a certificate issued meanwhile looks older than it is.
 */
export function shiftedClock(to: Date | number): Record<string, string> {
  const preload = JSON.stringify(join(__dirname, "shift-clock.cjs"));
  return {
    NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ""} --require ${preload}`.trim(),
    CERTWRIGHT_RIG_CLOCK_OFFSET_MS: String(typeof to === "number" ? to : to.getTime() - Date.now()),
  };
}
