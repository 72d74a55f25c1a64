import type { AccountSession } from "../../../acme/protocol/session.js";
import type { Work } from "../../model/lifecycle.js";
import { type AccountWork, applyAccount, save, termsOf } from "./apply.js";
import { currentOf, isRegistered, type Registration } from "./data.js";
import { acmeAccount } from "./definition.js";
import { accountSession } from "./session.js";

/** For placing an order. An imported key that no deploy has seen yet gets its account first. */
export async function orderingSession<S, D>(id: string, work: Work<S, D>, timeoutMs?: number): Promise<AccountSession> {
  const account = await work.load(acmeAccount, id);
  const registration = currentOf(account);
  if (!isRegistered(registration)) {
    await work.edit(acmeAccount, id, async (edit) => edit.save(await applyAccount(edit)));
    return orderingSession(id, work, timeoutMs);
  }
  const session = await accountSession(account, work, timeoutMs);
  const terms = await termsOf(session);
  if (terms && isNews(terms, registration)) await work.edit(acmeAccount, id, (edit) => announce(terms, edit));
  return session;
}

function isNews(terms: string, { announcedTerms, termsOfService }: Registration): boolean {
  return terms !== (announcedTerms ?? termsOfService ?? terms);
}

/** RFC 8555 §7.3.3: a CA may change its terms without asking for anything, so that only its directory shows it. */
async function announce(terms: string, work: AccountWork): Promise<void> {
  const registration = currentOf(work);
  if (!isNews(terms, registration)) return;
  work.report("warning", `the terms of service of ${registration.directory} have changed: ${terms}`);
  await save(work, { ...registration, announcedTerms: terms });
}

