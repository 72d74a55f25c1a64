import { isCertwrightError } from "../../../errors/index.js";
import type { Authority, Opened } from "../../../pki/authority.js";
import type { CurrentCrl, Signer } from "../../../pki/backend.js";
import { crlKeys, type Generation, liveKeys, predecessorOf } from "../../../pki/generation.js";
import type { AuthorityData } from "./data.js";

const isRemote = ({ location }: Generation): boolean => location.backend !== "embedded";

export async function observeRemote(authority: Authority): Promise<AuthorityData["remote"]> {
  const keys = liveKeys(authority.state, authority.context.now()).filter(isRemote);
  if (keys.length === 0) return undefined;
  const crls: Record<string, CurrentCrl | undefined> = {};
  const drift: string[] = [];
  for (const generation of keys) {
    const opened = await authority.open(generation);
    const { backend, signer } = opened;
    const differences = await driftOf(opened, predecessorOf(authority.state));
    if (differences === undefined) drift.push(`${backend.title} no longer has its key number ${generation.number}`);
    else crls[signer.keyFingerprint] = await backend.readCrl(signer);
    if (differences?.length && generation === authority.state.generations[0] && !generation.revocation) {
      drift.push(`in ${backend.title}, ${differences.join(", ")}`);
    }
  }
  return { crls, drift };
}

/** `undefined` when the back end no longer has this generation. */
export async function driftOf({ backend, signer }: Opened, previous?: Signer): Promise<string[] | undefined> {
  try {
    return (await backend.drift?.(signer, previous)) ?? [];
  } catch (error) {
    if (isCertwrightError(error, "PKI_REMOTE_MISSING")) return undefined;
    throw error;
  }
}

/** The CRL of each live key, the current one first, from the store alone. */
export function knownCrls(authority: Authority, { remote }: AuthorityData): Promise<(CurrentCrl | undefined)[]> {
  return Promise.all(
    crlKeys(authority.state, authority.context.now()).map(async (generation) => {
      if (isRemote(generation)) return remote?.crls[generation.keyFingerprint];
      const { backend, signer } = await authority.open(generation);
      return backend.readCrl(signer);
    }),
  );
}
