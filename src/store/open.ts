import { resolve } from "node:path";
import { CertwrightError } from "../errors/index.js";
import { AWS_VARIABLES, SCAIVAULT_VARIABLES, VAULT_VARIABLES } from "../services/variables.js";
import { shared } from "../support/concurrency.js";
import type { Context } from "../support/context.js";
import { readVariable } from "../support/credentials.js";
import { quote } from "../support/text.js";
import type { Backend } from "./backend.js";
import { BackendStore } from "./backend-store.js";
import type { Store } from "./store.js";
import { normalizeStoreUrl, parseStoreUrl, type StoreScheme } from "./url.js";

interface Kind {
  /** The variables that decide which server is meant and who we are there. */
  readonly variables: RegExp;
  readonly open: (url: string, location: string, context: Context) => Promise<Backend>;
}

const KINDS: Readonly<Record<StoreScheme, Kind>> = {
  file: {
    variables: /^CERTWRIGHT_PASSPHRASE/,
    open: async (url, location, { projectDir }) =>
      new (await import("./file/backend.js")).FileBackend(url, resolve(projectDir, location)),
  },
  vault: {
    variables: VAULT_VARIABLES,
    open: async (url, location, context) => new (await import("./vault.js")).VaultBackend(url, location, context),
  },
  awssm: {
    variables: AWS_VARIABLES,
    async open(url, location, context) {
      const { SecretsManager } = await import("../services/aws/secrets-manager.js");
      return new (await import("./awssm.js")).SecretsManagerBackend(url, location, await SecretsManager.open(context));
    },
  },
  scaivault: {
    variables: SCAIVAULT_VARIABLES,
    open: async (url, location, context) =>
      new (await import("./scaivault/backend.js")).ScaiVaultBackend(url, location, context),
  },
};

const opened = new Map<string, Promise<BackendStore>>();

/**
 * The store at `url`, or else `CERTWRIGHT_STORE`, or else the default. Opening creates nothing and sends no request.
 * Callers with the same settings share one instance, with its login and its connections.
 */
export function openStore(url: string | undefined, context: Context): Promise<Store> {
  return openBackendStore(url, context);
}

/** Like `openStore`, but follows a store that has been moved to where it is now. */
export async function openCurrentStore(url: string | undefined, context: Context): Promise<Store> {
  let store = await openStore(url, context);
  let info = await store.info();
  const visited = new Set<string>();
  while (info?.movedTo !== undefined) {
    visited.add(store.url);
    const next = await openStore(info.movedTo, context);
    const nextInfo = await next.info();
    if (nextInfo?.id !== info.id || visited.has(next.url)) {
      throw new CertwrightError(
        "STORE_MOVED",
        `${quote(store.url)} has moved to ${quote(next.url)}, but is not there`,
        {
          remedy: "Check that the environment points to the server or folder to which it was copied.",
        },
      );
    }
    [store, info] = [next, nextInfo];
  }
  return store;
}

export async function openBackendStore(given: string | undefined, context: Context): Promise<BackendStore> {
  const url = normalizeStoreUrl(given ?? context.env.CERTWRIGHT_STORE);
  const { scheme, location } = parseStoreUrl(url);
  const kind = KINDS[scheme];
  const names = Object.keys(context.env).filter((name) => kind.variables.test(name));
  const settings = names.map((name) => [name, context.env[name]]);
  return shared(opened, JSON.stringify([url, context.projectDir, settings]), async () => {
    // The store outlives this caller, and a cancelled run must still record its work and release its locks.
    const lasting = { ...context, env: { ...context.env }, signal: new AbortController().signal };
    return new BackendStore({
      url,
      folder: scheme === "file" ? resolve(context.projectDir, location) : undefined,
      backend: await kind.open(url, location, lasting),
      report: context.report,
      passphrase: scheme === "file" ? () => passphraseOf(lasting) : undefined,
    });
  });
}

export function passphraseOf(context: Context): Promise<string | undefined> {
  return readVariable(["CERTWRIGHT_PASSPHRASE"], context);
}

/** For opening a store whose passphrase is not the one in the environment. */
export function withPassphrase(context: Context, passphrase: string | undefined): Context {
  return {
    ...context,
    env: { ...context.env, CERTWRIGHT_PASSPHRASE: passphrase, CERTWRIGHT_PASSPHRASE_FILE: undefined },
  };
}
