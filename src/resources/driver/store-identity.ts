// Rule 8: a missing store is an error, not drift. Taking it for drift would reissue every certificate.
import { CertwrightError } from "../../errors/index.js";
import type { StoreInfo } from "../../store/store.js";
import type { Place } from "./scope.js";
import type { State } from "./state.js";

export async function assertSameStore({ id, opened }: Place, { storeId }: State): Promise<StoreInfo> {
  const info = await opened.info();
  if (info?.id === storeId) return info;
  const found = info ? "is a different store from the one" : "is empty, but it is the store";
  throw new CertwrightError("STORE_MISSING", `${opened.url} ${found} in which ${id} was created`, {
    remedy:
      "Restore the store, or run where it is. Runners with no lasting disk need a shared store such as vault: or awssm:. " +
      "If it is lost for good, remove the resource from the state to create it anew.",
  });
}

/** A variable that is missing on one runner must not move a resource to an empty store. A copy of its store is fine. */
export async function assertFollows({ opened }: Place, prior: State): Promise<void> {
  if ((await opened.info())?.id === prior.storeId) return;
  throw new CertwrightError("STORE_MISSING", `${prior.id} is not in ${opened.url}, which is now the default store`, {
    remedy:
      'Set CERTWRIGHT_STORE as it was, or bring the store along with "certwright store copy". ' +
      "To start afresh in another store, name it in the resource's own store setting.",
    path: ["store"],
  });
}
