// draft-ietf-acme-profiles and draft-davidben-acme-profile-sets.
import { quote } from "../support/text.js";
import { getDirectory } from "./protocol/directory.js";
import type { Session } from "./protocol/session.js";
import { unsupported } from "./refusals.js";

export async function assertProfileOffered(session: Session, profile: string): Promise<void> {
  const { profiles = {}, profileSets = {} } = (await getDirectory(session)).meta ?? {};
  // The member of a set need not be listed by itself.
  const offered = new Set([...Object.keys(profiles), ...Object.values(profileSets).flatMap((set) => set.profiles)]);
  if (offered.has(profile)) return;
  throw unsupported("profile", `${session.ca.host} has no profile ${quote(profile)}`, chooseAmong([...offered]));
}

/** The profiles in a set, in the CA's order. Each needs a certificate of its own. */
export async function membersOf(session: Session, profileSet: string): Promise<string[]> {
  const sets = new Map(Object.entries((await getDirectory(session)).meta?.profileSets ?? {}));
  const members = [...new Set(sets.get(profileSet)?.profiles)].filter((member) => /^[!-~]{1,100}$/.test(member));
  if (members.length > 0) return members;
  const problem = `${session.ca.host} has no profile set ${quote(profileSet)}`;
  throw unsupported("profileSet", problem, chooseAmong([...sets.keys()]));
}

function chooseAmong(names: string[]): string {
  return names.length > 0 ? `Use one of ${quote(names.sort())}.` : "It offers none, so leave this out.";
}
