import type { CurrentCrl } from "../../../pki/backend.js";
import type { AuthorityState } from "../../../pki/generation.js";

/** What the store keeps about a CA. */
export interface AuthorityData extends AuthorityState {
  /** What remote back ends last said, so that outputs need no server. */
  readonly remote?: {
    /** By the fingerprint of the key. */
    readonly crls: Readonly<Record<string, CurrentCrl | undefined>>;
    readonly drift: readonly string[];
  };
}
