import { CertwrightError, isCertwrightError, messageOf, systemCodeOf, type ErrorCode } from "../../errors/index.js";
import { printable } from "../../support/text.js";
import { describePlace, type Place } from "../errors.js";

type Fault = readonly [ErrorCode, string];
const FORBIDDEN: Fault = ["STORE_FORBIDDEN", "Run as the user who owns the store, or change the owner of its files."];
const FULL: Fault = ["STORE_FULL", "Free some space on that disk, then run again. Nothing was overwritten."];
const MISPLACED: Fault = ["STORE_DAMAGED", "A file is where a folder belongs, or the reverse. Check the store's path."];
const DISK_FAULT: Fault = ["STORE_UNREACHABLE", "Check the disk or the network mount, then run again."];
const FAULTS: Readonly<Record<string, Fault>> = {
  EACCES: FORBIDDEN,
  EPERM: FORBIDDEN,
  EROFS: ["STORE_FORBIDDEN", "Mount the store's file system for writing."],
  ENOSPC: FULL,
  EDQUOT: FULL,
  EFBIG: FULL,
  ENOTDIR: MISPLACED,
  EISDIR: MISPLACED,
  EEXIST: MISPLACED,
  ELOOP: MISPLACED,
};

/** What a failed system call means for the store. */
export function diskError(cause: unknown, place: Place): CertwrightError {
  if (isCertwrightError(cause)) return cause;
  const [code, remedy] = FAULTS[systemCodeOf(cause) ?? ""] ?? DISK_FAULT;
  const problem = `cannot use ${describePlace(place)} (${printable(messageOf(cause))})`;
  return new CertwrightError(code, problem, { remedy, cause });
}
