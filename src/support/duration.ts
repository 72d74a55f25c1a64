import { invalidInput } from "../errors/index.js";
import { quote } from "./text.js";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS: Readonly<Record<string, number>> = { y: 365 * DAY, d: DAY, h: HOUR, m: MINUTE, s: SECOND };

/** Milliseconds in a duration such as `90d`, `48h`, `30s` or `1h30m`. A year, `y`, is 365 days. */
export function parseDuration(text: string): number {
  if (!/^(\d{1,10}[ydhms]){1,5}$/.test(text)) {
    throw invalidInput(`${quote(text)} is not a duration`, "Write a whole number and a unit: 90d, 48h, 15m or 30s.");
  }
  let total = 0;
  for (const [, count, unit = ""] of text.matchAll(/(\d+)(\D)/g)) total += Number(count) * (UNITS[unit] ?? 0);
  if (total > 1000 * 365 * DAY) throw invalidInput(`${quote(text)} is too long`, "Use at most 1000y.");
  return total;
}

/** The exact spelling, in whole seconds, that `parseDuration` reads back. `parts` keeps only the largest units. */
export function formatDuration(ms: number, parts = 4): string {
  let rest = Math.max(0, ms);
  const words = Object.entries(UNITS).flatMap(([unit, size]) => {
    const count = unit === "y" ? 0 : Math.floor(rest / size);
    rest -= count * size;
    return count > 0 ? [`${count}${unit}`] : [];
  });
  return words.slice(0, parts).join("") || "0s";
}

/** RFC 3339 in UTC to the second, the form of every time in outputs and messages. */
export function formatTime(time: Date | number): string {
  return new Date(time).toISOString().replace(/\.\d+Z$/, "Z");
}
