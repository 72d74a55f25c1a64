import { DAY, HOUR, MINUTE, parseDuration, SECOND } from "../../support/duration.js";

const UNITS = [
  ["d", DAY],
  ["h", HOUR],
  ["m", MINUTE],
] as const;

/** The vendor shows only durations with a single unit, so `1d12h` is written `36h`. */
export function toScaiVaultDuration(ms: number): string {
  const [unit, size] = UNITS.find(([, each]) => ms % each === 0) ?? ["s", SECOND];
  return `${Math.floor(ms / size)}${unit}`;
}

/** One spelling for each duration, so that `48h` and `2d` compare equal. What cannot be read stays as it is. */
export function respell(duration: string): string {
  return /^(\d{1,5}[dhms]){1,4}$/.test(duration) ? toScaiVaultDuration(parseDuration(duration)) : duration;
}
