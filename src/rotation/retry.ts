import { DAY, HOUR, MINUTE } from "../support/duration.js";

/** Four tries an hour stay under Let's Encrypt's five failed validations. */
const FIRST_WAIT = 15 * MINUTE;

/**
 * When an unattended run may try again after `failures` failures in a row. The wait doubles up to a day, but shrinks as
 * expiry nears so that several tries always remain. What the CA asked for is never cut short.
 */
export function nextAttempt({
  failures,
  notAfter,
  retryAt = 0,
  now,
}: {
  failures: number;
  notAfter: number;
  retryAt?: number;
  now: number;
}): number {
  // A little under a day, or a daily job that starts a minute early would skip a day.
  const longest = notAfter < now ? 6 * HOUR : Math.min(Math.max((notAfter - now) / 8, FIRST_WAIT), DAY - HOUR);
  return Math.max(now + Math.min(FIRST_WAIT * 2 ** (failures - 1), longest), retryAt);
}
