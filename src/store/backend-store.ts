import { randomUUID } from "node:crypto";
import type { Context } from "../support/context.js";
import type { Backend } from "./backend.js";
import { Encryption } from "./encryption.js";
import { notInitialized } from "./errors.js";
import { assertComplete, assertWritable, IdentityRecord, type Identity } from "./identity.js";
import { entryKey } from "./keys.js";
import { Locks } from "./locks.js";
import { BackendShelf, type Gate } from "./shelf.js";
import type { LockOptions, Shelf, Store, StoreInfo, StorePath } from "./store.js";

export interface BackendStoreOptions {
  readonly url: string;
  readonly folder?: string;
  readonly backend: Backend;
  readonly report: Context["report"];
  /** For a back end that has no encryption of its own. */
  readonly passphrase?: () => Promise<string | undefined>;
}

/** A whole store on any back end: identity, formats, locks and encryption are the same for all of them. */
export class BackendStore implements Store {
  readonly url: string;
  readonly folder?: string;
  readonly facts: Shelf;
  readonly secrets: Shelf;
  // Beyond `Store`, for the operations that work on a store as a whole.
  readonly backend: Backend;
  readonly identity: IdentityRecord;
  readonly encryption: Encryption;
  readonly locks: Locks;

  /** The identity as last seen, once it has been found fit for reading. */
  #known: Identity | undefined;
  #firstLook: Promise<unknown> | undefined;
  #creation: Promise<Identity> | undefined;
  /** The identity as each holder of a lock found it. */
  readonly #held = new Map<AbortSignal, Identity>();

  constructor({ url, folder, backend, report, passphrase = () => Promise.resolve(undefined) }: BackendStoreOptions) {
    this.url = url;
    this.folder = folder;
    this.backend = backend;
    this.identity = new IdentityRecord(url, backend);
    this.encryption = new Encryption({ url, identity: this.identity, passphrase });
    this.locks = new Locks({ url, backend, report });
    ({ facts: this.facts, secrets: this.secrets } = this.#shelves({
      beforeRead: () => this.#beforeRead(),
      beforeWrite: () => this.#beforeWrite(),
    }));
  }

  /** Shelves that work whatever state the store is in, for those who are changing that state to `identity`. */
  ungatedShelves(identity: Identity): Pick<Store, "facts" | "secrets"> {
    return this.#shelves({ beforeRead: () => Promise.resolve(), beforeWrite: () => Promise.resolve(identity) });
  }

  #shelves(gate: Gate): Pick<Store, "facts" | "secrets"> {
    const common = { url: this.url, backend: this.backend, gate };
    return {
      facts: new BackendShelf({
        ...common,
        area: "facts",
        onRemove: (path) => this.locks.retire(entryKey("locks", path)),
      }),
      secrets: new BackendShelf({ ...common, area: "secrets", cipher: this.encryption }),
    };
  }

  async info(): Promise<StoreInfo | undefined> {
    const identity = await this.#look();
    return identity && infoOf(identity);
  }

  async initialize(): Promise<StoreInfo> {
    // Shared, so that a thousand resources that start together derive one key and write one identity.
    const identity = await (this.#creation ??= this.identity
      .update(async (current) => current ?? { id: randomUUID(), keyring: await this.encryption.newKeyring() })
      .finally(() => (this.#creation = undefined)));
    assertComplete(this.url, identity);
    return infoOf(identity);
  }

  async withLock<T>(path: StorePath, work: (lost: AbortSignal) => Promise<T>, options?: LockOptions): Promise<T> {
    const key = entryKey("locks", path);
    if (this.#known === undefined) await this.#writableIdentity();
    const checkedWork = async (lost: AbortSignal): Promise<T> => {
      // Checked with the lock in hand: a move first stops new work and then waits for the locks that exist.
      this.#held.set(lost, await this.#writableIdentity());
      try {
        return await work(lost);
      } finally {
        this.#held.delete(lost);
      }
    };
    return this.locks.hold(key, checkedWork, options);
  }

  async #look(): Promise<Identity | undefined> {
    const identity = await this.identity.read();
    if (identity !== undefined) assertComplete(this.url, identity);
    return (this.#known = identity);
  }

  /** In a store that is newer, damaged or half copied, an entry that is not found may well exist. */
  async #beforeRead(): Promise<void> {
    if (this.#known !== undefined) return;
    await (this.#firstLook ??= this.#look().finally(() => (this.#firstLook = undefined)));
  }

  /** While this process holds a lock a move has to wait for it, so its writes need not look again. */
  async #beforeWrite(): Promise<Identity> {
    for (const [lost, identity] of this.#held) if (!lost.aborted) return identity;
    return this.#writableIdentity();
  }

  async #writableIdentity(): Promise<Identity> {
    const identity = await this.#look();
    if (identity === undefined) throw notInitialized(this.url);
    assertWritable(this.url, identity);
    return identity;
  }
}

function infoOf({ id, movedTo }: Identity): StoreInfo {
  return movedTo === undefined ? { id } : { id, movedTo };
}
