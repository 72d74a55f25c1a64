import { CertwrightError, isCertwrightError, type ErrorCode } from "../errors/index.js";
import { describePlace, type Place } from "./errors.js";

const STORE_CODES: Partial<Record<ErrorCode, ErrorCode>> = {
  VAULT_SEALED: "STORE_SEALED",
  VAULT_FORBIDDEN: "STORE_FORBIDDEN",
  VAULT_LOGIN_FAILED: "STORE_FORBIDDEN",
  VAULT_TOO_LARGE: "STORE_FULL",
  AWS_FORBIDDEN: "STORE_FORBIDDEN",
  AWS_LIMIT_EXCEEDED: "STORE_FULL",
  SCAIVAULT_FORBIDDEN: "STORE_FORBIDDEN",
  SCAIVAULT_LOGIN_FAILED: "STORE_FORBIDDEN",
};

/** Runs calls to the service behind a store, so that a fault has the same code on every back end. */
export async function atService<T>(place: Place, calls: () => Promise<T>): Promise<T> {
  try {
    return await calls();
  } catch (cause) {
    if (!isCertwrightError(cause) || !/^(VAULT|AWS|SCAIVAULT|HTTP)_/.test(cause.code)) throw cause;
    const { problem, remedy, details } = cause;
    const code = STORE_CODES[cause.code] ?? "STORE_UNREACHABLE";
    throw new CertwrightError(code, `cannot use ${describePlace(place)}: ${problem}`, { remedy, details, cause });
  }
}
