// How a refusal by ScaiVault or Certman becomes an error, and what may be concluded from one.
import { CertwrightError, isCertwrightError } from "../../errors/index.js";
import { retryAfterMs } from "../../http/headers.js";
import type { JsonReply } from "../../http/rest.js";
import { containsPrivateKey, printable } from "../../support/text.js";

const PREFIXES = { ScaiVault: "SCAIVAULT", Certman: "CERTMAN" } as const;

export type Service = keyof typeof PREFIXES;

/** What a service said when it refused. These are the `details` of the error. */
export interface Refusal {
  readonly status: number;
  readonly code?: string | undefined;
  readonly message?: string | undefined;
  readonly requestId?: string | undefined;
}

/** A service's text made fit for a log. Servers quote the input that they reject, so `secrets` are struck out. */
export function serviceText(text: unknown, secrets: readonly (string | undefined)[]): string | undefined {
  if (typeof text !== "string") return undefined;
  if (containsPrivateKey(text)) return "(a message that quotes a private key)";
  const clean = secrets.reduce<string>((rest, secret) => (secret ? rest.replaceAll(secret, "(hidden)") : rest), text);
  return printable(clean, 500).replace(/\.$/, "");
}

function describeRefusal({ status, code, message, requestId }: Refusal): string {
  const marks = [`HTTP ${status}`, code, requestId && `request ${requestId}`].filter(Boolean).join(", ");
  return `${message ?? "no reason given"} (${marks})`;
}

export interface Explanation {
  /** Such as `GET https://…`. */
  readonly call: string;
  readonly refusal: Refusal;
  readonly headers?: JsonReply["headers"];
  readonly remedies: { readonly login: string; readonly forbidden: string };
}

export function refusalError(
  service: Service,
  { call, refusal, headers = {}, remedies }: Explanation,
): CertwrightError {
  const { status } = refusal;
  const waitMs = retryAfterMs(headers);
  const fail = (
    kind: "LOGIN_FAILED" | "FORBIDDEN" | "UNAVAILABLE" | "REQUEST_FAILED",
    remedy: string,
  ): CertwrightError =>
    new CertwrightError(`${PREFIXES[service]}_${kind}`, `${service} refused ${call}: ${describeRefusal(refusal)}`, {
      remedy,
      details: { ...refusal },
      retryAt: waitMs === undefined ? undefined : new Date(Date.now() + waitMs),
    });
  if (status === 401) return fail("LOGIN_FAILED", remedies.login);
  if (status === 403) return fail("FORBIDDEN", remedies.forbidden);
  if (status === 429 || status >= 500) return fail("UNAVAILABLE", "Run again later; unfinished work is continued.");
  if (status < 400) return fail("REQUEST_FAILED", "Set the final address: credentials never follow a redirect.");
  return fail("REQUEST_FAILED", `Correct what ${service} objects to, and run again.`);
}

/** Whether the service refused with this HTTP status, or with this code of its own. */
export function isRefusal(error: unknown, statusOrCode: number | string): error is CertwrightError {
  return isCertwrightError(error) && [error.details.status, error.details.code].includes(statusOrCode);
}

/** Whether the service may have done what a failed call asked for. */
function mayHaveActed(error: unknown): boolean {
  if (isCertwrightError(error, "HTTP_INTERRUPTED", "HTTP_REPLY_INVALID", "HTTP_REPLY_TOO_LARGE")) return true;
  return [500, 502, 504].some((status) => isRefusal(error, status));
}

/**
 * Makes a call that must not be repeated. When its outcome is unknown, `find` looks for what it would have made. If
 * that is not there the error stands, since the service may still be working on it.
 */
export async function reconciled<T>(call: () => Promise<T>, find: () => Promise<T | undefined>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    const found = mayHaveActed(error) ? await find() : undefined;
    if (found === undefined) throw error;
    return found;
  }
}
