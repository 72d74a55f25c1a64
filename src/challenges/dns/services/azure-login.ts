import type * as Identity from "@azure/identity" with { "resolution-mode": "import" };
import * as v from "valibot";
import { parseReply, requestJson } from "../../../http/rest.js";
import { parseSecureUrl } from "../../../http/url.js";
import { createContext, isEnabled } from "../../../support/context.js";
import { readSecret, readVariable } from "../../../support/credentials.js";
import { optionalPeer } from "../../../support/optional-peer.js";
import type { ServiceConfig } from "../config.js";
import type { DnsCallOptions } from "../service.js";
import { bearer } from "./rest-api.js";
import { vendorToken } from "./vendor-token.js";

export const AZURE_CLOUDS = {
  public: { management: "https://management.azure.com", authority: "https://login.microsoftonline.com" },
  usgovernment: { management: "https://management.usgovcloudapi.net", authority: "https://login.microsoftonline.us" },
  china: { management: "https://management.chinacloudapi.cn", authority: "https://login.chinacloudapi.cn" },
};

/** A plain access token needs no library. Everything else is left to Microsoft's, which also renews the token. */
export async function azureLogin(config: ServiceConfig): Promise<(options: DnsCallOptions) => Promise<string>> {
  const { accessToken, cloud = "public" } = config.settings;
  if (accessToken !== undefined) return () => Promise.resolve(accessToken);
  const identity = await optionalPeer("@azure/identity", "Logging in to Azure", () => import("@azure/identity"));
  const { management, authority } = AZURE_CLOUDS[cloud];
  const credential = credentialFor(identity, config, config.context.env.AZURE_AUTHORITY_HOST || authority);
  return vendorToken(
    config,
    "Set tenantId, clientId and clientSecret, or log in by workload identity, managed identity or the Azure CLI.",
    async (abortSignal) => (await credential.getToken(`${management}/.default`, { abortSignal }))?.token,
  );
}

function credentialFor(
  identity: typeof Identity,
  config: ServiceConfig,
  authorityHost: string,
): Identity.TokenCredential {
  const { authMethod, tenantId, clientId, clientSecret, oidcToken, oidcTokenFile } = config.settings;
  // Discovery would ask the public cloud about the authority, which is already the user's own choice.
  const options = { authorityHost, disableInstanceDiscovery: true };
  const application = (): [string, string] => [config.require("tenantId"), config.require("clientId")];
  const isFederated = (oidcToken ?? oidcTokenFile) !== undefined || isEnabled(config.context.env, "ARM_USE_OIDC");
  switch (authMethod ?? (clientSecret ? "env" : isFederated ? "oidc" : "default")) {
    case "env":
      return clientSecret === undefined
        ? new identity.EnvironmentCredential(options)
        : new identity.ClientSecretCredential(...application(), clientSecret, options);
    case "oidc":
      return new identity.ClientAssertionCredential(...application(), () => federatedToken(config), options);
    case "wli":
      return new identity.WorkloadIdentityCredential({ ...options, tenantId, clientId });
    case "msi":
      return new identity.ManagedIdentityCredential({ clientId });
    case "cli":
      return new identity.AzureCliCredential({ tenantId });
    case "default":
      return new identity.DefaultAzureCredential({ ...options, tenantId, managedIdentityClientId: clientId });
  }
}

/** The token as given, or else a new one from the GitHub Actions job that this runs in. */
async function federatedToken(config: ServiceConfig): Promise<string> {
  const { settings, context } = config;
  if (settings.oidcTokenFile !== undefined) return readSecret(`file:${settings.oidcTokenFile}`, context);
  const variable = (name: string): Promise<string | undefined> =>
    readVariable([`AZURE_OIDC_${name}`, `ARM_OIDC_${name}`, `ACTIONS_ID_TOKEN_${name}`], context);
  const [address, token] = [await variable("REQUEST_URL"), await variable("REQUEST_TOKEN")];
  if (settings.oidcToken !== undefined || !address || !token) return config.require("oidcToken");
  const url = parseSecureUrl(address, "the address for identity tokens");
  url.searchParams.set("audience", "api://AzureADTokenExchange");
  const reply = await requestJson({ url, headers: bearer(token) }, createContext(context));
  return (await parseReply(v.object({ value: v.string() }), reply)).value;
}
