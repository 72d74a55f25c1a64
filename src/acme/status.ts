import { CertwrightError, isCertwrightError } from "../errors/index.js";
import { invalidReply } from "../http/rest.js";
import { type HttpReply, type HttpRequest, send } from "../http/transport.js";
import { shared } from "../support/concurrency.js";
import { type Context, createContext } from "../support/context.js";
import { SECOND } from "../support/duration.js";
import { throwIfAborted } from "../support/wait.js";
import type { Certificate } from "../x509/certificate.js";
import { type Crl, parseCrl } from "../x509/crl.js";
import { LIMITS } from "../x509/limits.js";
import { createOcspRequest, verifyOcspResponse } from "../x509/ocsp.js";
import { checkCrls, type RevocationStatus } from "../x509/revocation.js";

export interface StatusQuery {
  readonly certificate: Certificate;
  /** The certificate that signed it, against which every answer is verified. */
  readonly issuer: Certificate;
  /** Ask only this way. Without it OCSP is tried first, since its answer is small. */
  readonly method?: "ocsp" | "crl";
}

export type CertificateStatus = RevocationStatus & {
  /** The responder or CRL that answered. */
  readonly url?: string;
  /** The responder's signed answer, as a server staples it. */
  readonly ocspResponse?: Buffer;
};

const MAX_URLS = 3;
const TIMEOUT_MS = 15 * SECOND;

/** Many certificates share one list. */
const downloads = new Map<string, Promise<Crl>>();

/**
 * Whether a certificate is revoked, by the OCSP responders and CRLs that it names. It is `unknown` when it names none or
 * they do not know it, and an error when none of them gave an answer that can be trusted.
 */
export async function certificateStatus(
  query: StatusQuery,
  surroundings: Partial<Context> = {},
): Promise<CertificateStatus> {
  const context = createContext(surroundings);
  const { certificate, method } = query;
  const usable = (urls: readonly string[]): string[] => urls.filter((url) => /^https?:/i.test(url)).slice(0, MAX_URLS);
  const sources = [
    ...(method === "crl" ? [] : usable(certificate.ocspUrls).map((url) => () => askResponder(url, query, context))),
    ...(method === "ocsp" ? [] : usable(certificate.crlUrls).map((url) => () => lookInCrl(url, query, context))),
  ];
  const failures: CertwrightError[] = [];
  for (const ask of sources) {
    try {
      const answer = await ask();
      if (answer.status !== "unknown") return answer;
    } catch (error) {
      throwIfAborted(context.signal);
      if (!isCertwrightError(error)) throw error;
      failures.push(error);
    }
  }
  if (failures[0]) throw failures[0];
  return { status: "unknown" };
}

async function askResponder(url: string, query: StatusQuery, context: Context): Promise<CertificateStatus> {
  const headers = { "content-type": "application/ocsp-request" };
  const request = { url, method: "POST", headers, body: createOcspRequest(query), maxBytes: LIMITS.ocspBytes } as const;
  const reply = await fetchOk(request, context);
  const result = verifyOcspResponse(reply.body, { ...query, time: context.now(), source: reply.url });
  return { ...result, url: reply.url, ocspResponse: reply.body };
}

async function lookInCrl(
  url: string,
  { certificate, issuer }: StatusQuery,
  context: Context,
): Promise<CertificateStatus> {
  const crl = await shared(downloads, url, async () => {
    const reply = await fetchOk({ url, maxBytes: LIMITS.crlBytes }, context);
    return parseCrl(reply.body, { source: reply.url });
  }).finally(() => downloads.delete(url));
  const { revocation, finding } = checkCrls({ certificate, issuer, crls: [crl], time: context.now() });
  if (revocation.status !== "unknown" || !finding) return { ...revocation, url };
  throw new CertwrightError("HTTP_REPLY_INVALID", `certificate ${certificate.serial} ${finding[1]}`, {
    remedy: "Check this machine's clock, and any cache on the way to the CRL.",
  });
}

async function fetchOk(request: HttpRequest, context: Context): Promise<HttpReply> {
  const reply = await send({ ...request, timeoutMs: TIMEOUT_MS }, context);
  if (reply.status === 200) return reply;
  throw invalidReply(reply, "holds no revocation status");
}
