import type * as Identity from "@azure/identity" with { "resolution-mode": "import" };
import { readSecret } from "../../../support/credentials.js";
import { optionalPeer } from "../../../support/optional-peer.js";
import type { ServiceConfig } from "../config.js";
import type { DnsCallOptions } from "../service.js";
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
  switch (authMethod ?? (clientSecret ? "env" : (oidcToken ?? oidcTokenFile) ? "oidc" : "default")) {
    case "env":
      return clientSecret === undefined
        ? new identity.EnvironmentCredential(options)
        : new identity.ClientSecretCredential(...application(), clientSecret, options);
    case "oidc": {
      const assertion = oidcTokenFile === undefined ? config.require("oidcToken") : `file:${oidcTokenFile}`;
      return new identity.ClientAssertionCredential(
        ...application(),
        () => readSecret(assertion, config.context),
        options,
      );
    }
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
