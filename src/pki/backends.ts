import type { Context } from "../support/context.js";
import type { JsonObject } from "../support/json.js";
import type { AuthorityHome, Backend, BackendHost } from "./backend.js";

/** Every back end, loaded when it is first used. Adding one here makes it a value of `backend`. */
const BACKENDS = {
  embedded: async (host) => new (await import("./embedded/backend.js")).EmbeddedBackend(host),
  vault: async (host) => new (await import("./vault/backend.js")).VaultBackend(host),
  scaivault: async (host) => new (await import("./scaivault/backend.js")).ScaiVaultBackend(host),
  certman: async (host) => new (await import("./certman/backend.js")).CertmanBackend(host),
} satisfies Record<string, (host: BackendHost) => Promise<Backend>>;

export type BackendName = keyof typeof BACKENDS;

export const BACKEND_NAMES = Object.keys(BACKENDS) as readonly BackendName[];

/** Where a CA's key lives. */
export interface Location {
  readonly backend: BackendName;
  readonly options: JsonObject;
}

export function openBackend({ backend, options }: Location, context: Context, home?: AuthorityHome): Promise<Backend> {
  return BACKENDS[backend]({ context, options, home });
}
