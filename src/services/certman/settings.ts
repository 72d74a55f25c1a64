import { CertwrightError } from "../../errors/index.js";
import { type Endpoints, serviceUrl, setting, type Surroundings, tokenUrlFor } from "../hosted/settings.js";

/** Whatever is left out comes from the environment. Any value may be an `env:NAME` or `file:PATH` reference. */
export interface CertmanSettings {
  /** @default CERTMAN_API_URL, else the vendor's service */
  readonly url?: string;
  /** @default CERTMAN_API_KEY */
  readonly apiKey?: string;
  /** The first refresh token of an OAuth grant. Its successors are kept in a store. @default CERTMAN_REFRESH_TOKEN */
  readonly refreshToken?: string;
  /** @default CERTMAN_CLIENT_ID */
  readonly clientId?: string;
  /** For a confidential client. @default CERTMAN_CLIENT_SECRET */
  readonly clientSecret?: string;
  /** Required with a refresh token when `url` is not the vendor's. @default CERTMAN_TOKEN_URL */
  readonly tokenUrl?: string;
}

const VENDOR: Endpoints = { url: "https://api.certman.app", tokenUrl: "https://certman.app/oauth/token" };

export interface OAuthLogin {
  readonly tokenUrl: URL;
  readonly refreshToken: string;
  readonly clientId: string;
  readonly clientSecret: string | undefined;
}

export interface Connection {
  readonly url: URL;
  readonly login: { readonly apiKey: string } | OAuthLogin;
}

export async function resolveConnection(settings: CertmanSettings, surroundings: Surroundings): Promise<Connection> {
  const read = (name: keyof CertmanSettings, variable: string): Promise<string | undefined> =>
    setting(settings[name], variable, surroundings);
  const url = serviceUrl((await read("url", "CERTMAN_API_URL")) ?? VENDOR.url, "the address of Certman");

  // A login that the settings choose is not overruled by a key that happens to be in the environment.
  const apiKey =
    settings.apiKey === undefined && settings.refreshToken !== undefined
      ? undefined
      : await read("apiKey", "CERTMAN_API_KEY");
  if (apiKey !== undefined) return { url, login: { apiKey } };

  const [refreshToken, clientId] = [
    await read("refreshToken", "CERTMAN_REFRESH_TOKEN"),
    await read("clientId", "CERTMAN_CLIENT_ID"),
  ];
  if (refreshToken === undefined || clientId === undefined) {
    throw new CertwrightError("CREDENTIAL_MISSING", "there is no credential for Certman", {
      remedy: "Set CERTMAN_API_KEY, or both CERTMAN_REFRESH_TOKEN and CERTMAN_CLIENT_ID.",
    });
  }
  const tokenUrl = tokenUrlFor(url, await read("tokenUrl", "CERTMAN_TOKEN_URL"), "CERTMAN_TOKEN_URL", VENDOR);
  return {
    url,
    login: { tokenUrl, refreshToken, clientId, clientSecret: await read("clientSecret", "CERTMAN_CLIENT_SECRET") },
  };
}
