import { CertwrightError } from "../../errors/index.js";
import { type Endpoints, serviceUrl, setting, type Surroundings, tokenUrlFor } from "../hosted/settings.js";

/** Whatever is left out comes from the environment. Any value may be an `env:NAME` or `file:PATH` reference. */
export interface ScaiVaultSettings {
  /** @default SCAIVAULT_URL, else the vendor's hosted service */
  readonly url?: string;
  /** A personal token or a ScaiKey JWT. @default SCAIVAULT_TOKEN */
  readonly token?: string;
  /** @default SCAIKEY_CLIENT_ID */
  readonly clientId?: string;
  /** @default SCAIKEY_CLIENT_SECRET */
  readonly clientSecret?: string;
  /** Required with client credentials for a self-hosted server. @default SCAIKEY_TOKEN_URL */
  readonly tokenUrl?: string;
  /** The scopes to ask for, with spaces between. @default SCAIKEY_SCOPE, else all that the service account has */
  readonly scope?: string;
  /** @default SCAIVAULT_TENANT_ID */
  readonly tenantId?: string;
  /** @default SCAIVAULT_PARTNER_ID */
  readonly partnerId?: string;
}

const VENDOR: Endpoints = { url: "https://scaivault.scailabs.ai", tokenUrl: "https://scaikey.scailabs.ai/oauth/token" };

export interface ClientCredentials {
  readonly tokenUrl: URL;
  readonly clientId: string;
  readonly clientSecret: string;
  readonly scope: string | undefined;
}

export interface Connection {
  readonly url: URL;
  readonly tenantId: string | undefined;
  readonly partnerId: string | undefined;
  readonly login: { readonly token: string } | ClientCredentials;
}

/** Read afresh for every call, because platforms replace the file that a token is mounted in. */
export async function resolveConnection(settings: ScaiVaultSettings, surroundings: Surroundings): Promise<Connection> {
  const read = (name: keyof ScaiVaultSettings, variable: string): Promise<string | undefined> =>
    setting(settings[name], variable, surroundings);
  const url = serviceUrl((await read("url", "SCAIVAULT_URL")) ?? VENDOR.url, "the address of ScaiVault");
  const server = {
    url,
    tenantId: await read("tenantId", "SCAIVAULT_TENANT_ID"),
    partnerId: await read("partnerId", "SCAIVAULT_PARTNER_ID"),
  };

  // A login that the settings choose is not overruled by a token that happens to be in the environment.
  const token =
    settings.token === undefined && settings.clientId !== undefined
      ? undefined
      : await read("token", "SCAIVAULT_TOKEN");
  if (token !== undefined) return { ...server, login: { token } };

  const [clientId, clientSecret] = [
    await read("clientId", "SCAIKEY_CLIENT_ID"),
    await read("clientSecret", "SCAIKEY_CLIENT_SECRET"),
  ];
  if (clientId === undefined || clientSecret === undefined) {
    throw new CertwrightError("CREDENTIAL_MISSING", "there is no credential for ScaiVault", {
      remedy: "Set SCAIVAULT_TOKEN, or both SCAIKEY_CLIENT_ID and SCAIKEY_CLIENT_SECRET.",
    });
  }
  const tokenUrl = tokenUrlFor(url, await read("tokenUrl", "SCAIKEY_TOKEN_URL"), "SCAIKEY_TOKEN_URL", VENDOR);
  return { ...server, login: { tokenUrl, clientId, clientSecret, scope: await read("scope", "SCAIKEY_SCOPE") } };
}
