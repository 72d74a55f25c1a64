// RFC 9773 §4.
import { safeParse } from "valibot";
import { isCertwrightError } from "../../errors/index.js";
import { retryAfterMs } from "../../http/headers.js";
import { DAY, HOUR, MINUTE } from "../../support/duration.js";
import { printable } from "../../support/text.js";
import { ariCertificateId } from "../../x509/ari.js";
import type { Certificate } from "../../x509/certificate.js";
import { getDirectory } from "./directory.js";
import { reportNotice } from "./notices.js";
import { renewalInfoSchema } from "./objects.js";
import { getUnsigned } from "./request.js";
import type { Session } from "./session.js";

/** §4.3.3: the wait after an answer that cannot be used, and after one that names none. */
const DEFAULT_RECHECK_MS = 6 * HOUR;

export interface RenewalInfo {
  /** Unset when the CA does not know the certificate, or its answer makes no sense. */
  readonly window?: { readonly start: Date; readonly end: Date };
  /** A page on why the window is what it is. */
  readonly explanationUrl?: string;
  /** When to ask again. */
  readonly recheckAt: Date;
}

/** The id under which a CA knows the certificate. One without an authority key id has none. */
export function renewalIdOf(certificate: Certificate): string | undefined {
  return certificate.authorityKeyId === undefined ? undefined : ariCertificateId(certificate);
}

/** `undefined` when the CA offers no renewal information. It throws only when the CA gave no answer at all. */
export async function getRenewalInfo(session: Session, certificate: Certificate): Promise<RenewalInfo | undefined> {
  const { renewalInfo } = await getDirectory(session);
  const id = renewalIdOf(certificate);
  if (renewalInfo === undefined || id === undefined) return undefined;
  // §4.3.2: a CA's mistake must neither make us hammer it nor keep us away for long.
  const recheckIn = (ms = DEFAULT_RECHECK_MS): Date =>
    new Date(session.now().getTime() + Math.min(Math.max(ms, MINUTE), DAY));

  const url = `${renewalInfo.replace(/\/+$/, "")}/${id}`;
  const reply = await getUnsigned(session, { url, endpoint: "renewalInfo", action: "give renewal information" }).catch(
    (error: unknown) => {
      if (isCertwrightError(error, "ACME_REFUSED", "HTTP_REPLY_TOO_LARGE")) return undefined;
      throw error;
    },
  );
  const parsed = safeParse(renewalInfoSchema, reply?.json);
  if (reply === undefined || !parsed.success) return { recheckAt: recheckIn() };
  const { suggestedWindow, explanationURL } = parsed.output;
  const window = { start: new Date(suggestedWindow.start), end: new Date(suggestedWindow.end) };
  // §4.2. A date that could not be read fails this comparison too.
  if (!(window.start < window.end)) return { recheckAt: recheckIn() };

  const explanationUrl = explanationURL ? printable(explanationURL, 300) : undefined;
  if (explanationUrl)
    reportNotice(session, `the renewal window of certificate ${certificate.serial} is explained at ${explanationUrl}`);
  return { window, explanationUrl, recheckAt: recheckIn(retryAfterMs(reply.headers)) };
}
