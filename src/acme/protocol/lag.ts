// A large CA answers from database replicas and caches, which for some seconds may not know what it has just told us.
// Let's Encrypt does, and a client that wastes no time between requests is the likeliest to notice.
import type { JsonReply } from "../../http/rest.js";
import { SECOND } from "../../support/duration.js";
import { problemIn, typeOf } from "./problem.js";
import type { AccountChange, Session } from "./session.js";

/** With a backoff from 100 ms, about ten seconds. */
export const PATIENT_ATTEMPTS = 10;
const RECENT_MS = 30 * SECOND;

export function noteAccountChange({ ca, now }: Session, accountUrl: string, kind: AccountChange["kind"]): void {
  ca.accountChanges.set(accountUrl, { kind, at: now().getTime() });
}

/** Whether a refusal may only mean that the server which answered is behind. It has then not acted on the request. */
export function mayBeLag(
  { ca, now }: Session,
  reply: JsonReply,
  { isNew = false, accountUrl = "" }: { readonly isNew?: boolean; readonly accountUrl?: string },
): boolean {
  const problem = problemIn(reply);
  if (problem === undefined) return false;
  if (reply.status === 404 && isNew) return true;
  const change = ca.accountChanges.get(accountUrl);
  if (change === undefined || Math.abs(now().getTime() - change.at) > RECENT_MS) return false;
  // A signature that does not fit the account's key has no problem type of its own.
  return change.kind === "created"
    ? typeOf(problem) === "accountDoesNotExist"
    : /JWS verification/i.test(problem.detail ?? "");
}
