import { CertwrightError } from "../../../errors/index.js";
import { formatTime } from "../../../support/duration.js";
import { printable } from "../../../support/text.js";

/** How often one request is sent while the service is throttling or failing. */
export const MAX_ATTEMPTS = 10;
export const MAX_PAGES = 100;

export interface ServiceFailure {
  readonly service: string;
  /** The HTTP status that best describes it. */
  readonly status: number;
  /** What the service said, safe to show. */
  readonly answer: string;
  /** Completes "Check that the credential …". */
  readonly permission: string;
  readonly retryAt?: Date;
}

export function serviceFailure({ service, status, answer, permission, retryAt }: ServiceFailure): CertwrightError {
  if (status === 401 || status === 403) {
    return new CertwrightError("DNS_CREDENTIAL_REFUSED", `${service} refused the credential (${answer})`, {
      remedy: `Check that the credential ${permission}.`,
    });
  }
  if (status === 429) {
    return new CertwrightError("DNS_THROTTLED", `${service} is limiting requests (${answer})`, {
      remedy: `Run again ${retryAt ? `after ${formatTime(retryAt)}` : "later"}.`,
      retryAt,
    });
  }
  if (status >= 500) {
    return new CertwrightError("DNS_SERVICE_UNAVAILABLE", `${service} failed (${answer})`, {
      remedy: "Check the service, then run again.",
    });
  }
  return new CertwrightError("DNS_CHANGE_FAILED", `${service} turned the request down (${answer})`, {
    remedy: status < 400 ? "Redirects are not followed: set endpoint to the final address." : "Correct what it names.",
  });
}

export function tooManyPages(service: string): CertwrightError {
  return new CertwrightError("HTTP_REPLY_INVALID", `a list from ${service} goes on for over ${MAX_PAGES} pages`, {
    remedy: "Check that endpoint is the intended service. If it has that many zones, set zoneId or resourceGroup.",
  });
}

/** The cause is left out on purpose: vendors' errors carry the request, and with it the credential. */
export function loginFailed(service: string, reason: string, remedy: string): CertwrightError {
  return new CertwrightError("DNS_CREDENTIAL_REFUSED", `cannot log in to ${service}: ${reason}`, { remedy });
}

/** A service's or a script's words, made safe to show even if they repeat a credential. */
export function redact(text: string, secrets: readonly string[]): string {
  const hidden = secrets.reduce((rest, secret) => (secret ? rest.replaceAll(secret, "[hidden]") : rest), text);
  return printable(hidden, 600).replace(/\.$/, "");
}
