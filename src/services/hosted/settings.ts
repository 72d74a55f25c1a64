import { invalidInput } from "../../errors/index.js";
import { parseSecureUrl } from "../../http/url.js";
import type { Context } from "../../support/context.js";
import { readSecret, readVariable } from "../../support/credentials.js";

export type Surroundings = Pick<Context, "env" | "projectDir">;

/** A setting that was given, directly or as a reference, or else its variable. */
export async function setting(
  given: string | undefined,
  variable: string,
  surroundings: Surroundings,
): Promise<string | undefined> {
  const value =
    given === undefined ? await readVariable([variable], surroundings) : await readSecret(given, surroundings);
  return value?.trim() || undefined;
}

/** An address that credentials are sent to. */
export function serviceUrl(text: string, what: string): URL {
  const url = parseSecureUrl(text, what);
  if (url.username === "" && url.password === "" && url.search === "" && url.hash === "") return url;
  throw invalidInput(`${what} has a user name, a password, a query or a fragment`, "Give the address alone.");
}

export interface Endpoints {
  readonly url: string;
  readonly tokenUrl: string;
}

/** The vendor's own token endpoint serves only the vendor's own API: another server's secrets must not go there. */
export function tokenUrlFor(api: URL, given: string | undefined, variable: string, vendor: Endpoints): URL {
  if (given !== undefined) return serviceUrl(given, variable);
  if (api.origin === vendor.url) return new URL(vendor.tokenUrl);
  throw invalidInput(
    `it is not known where to sign in for ${api.origin}`,
    `Set ${variable} to its OAuth token endpoint.`,
  );
}
