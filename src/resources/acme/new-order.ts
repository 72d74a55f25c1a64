import type { NewOrder } from "../../acme/protocol/order.js";
import { renewalIdOf } from "../../acme/protocol/renewal-info.js";
import type { Session } from "../../acme/protocol/session.js";
import { parseDuration } from "../../support/duration.js";
import { parseCertificate } from "../../x509/certificate.js";
import type { Issued } from "../certificate/data.js";

interface Wanted {
  readonly names: readonly string[];
  readonly profile?: string;
  readonly validity?: string;
}

export function newOrder(
  session: Session,
  { names, profile, validity }: Wanted,
  predecessor: Issued<unknown> | undefined,
): NewOrder {
  const notAfter = validity === undefined ? undefined : new Date(session.now().getTime() + parseDuration(validity));
  const old =
    predecessor?.terms.directory === session.ca.url ? parseCertificate(predecessor.certificatePem) : undefined;
  // RFC 9773 §5: a CA refuses a predecessor that it did not issue, or that shares no name.
  const replaces = old?.names.some((name) => names.includes(name)) ? renewalIdOf(old) : undefined;
  return { names, profile, notAfter, replaces };
}
