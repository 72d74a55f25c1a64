import type { AuthClient, GoogleAuthOptions } from "google-auth-library";
import { invalidInput, messageOf } from "../../../errors/index.js";
import { readSecret } from "../../../support/credentials.js";
import { decodeDocument, parseLooseJson } from "../../../support/documents.js";
import { isRecord } from "../../../support/json.js";
import { optionalPeer } from "../../../support/optional-peer.js";
import type { ServiceConfig } from "../config.js";
import type { DnsCallOptions } from "../service.js";
import { loginFailed, redact } from "./failures.js";
import { vendorToken } from "./vendor-token.js";

const DNS_SCOPE = "https://www.googleapis.com/auth/ndev.clouddns.readwrite";
/** Impersonation is a call to the IAM API, which the DNS scope does not cover. */
const PLATFORM_SCOPE = "https://www.googleapis.com/auth/cloud-platform";
const REMEDY = "Set serviceAccountKey or accessToken, or set up application default credentials.";

export interface GoogleLogin {
  readonly project: string;
  readonly token: (options: DnsCallOptions) => Promise<string>;
}

/** A plain access token needs no library. Everything else is left to Google's, which also renews the token. */
export async function googleLogin(config: ServiceConfig): Promise<GoogleLogin> {
  const { accessToken, impersonateServiceAccount: targetPrincipal, project } = config.settings;
  if (accessToken !== undefined && targetPrincipal === undefined) {
    return { project: config.require("project"), token: () => Promise.resolve(accessToken) };
  }
  const google = await optionalPeer(
    "google-auth-library",
    "Logging in to Google Cloud",
    () => import("google-auth-library"),
  );
  const scopes = [targetPrincipal === undefined ? DNS_SCOPE : PLATFORM_SCOPE];
  const source = accessToken === undefined ? await credentialSource(config) : {};
  const auth = new google.GoogleAuth({ ...source, scopes, projectId: project });

  let client: AuthClient;
  try {
    client =
      accessToken === undefined
        ? await auth.getClient()
        : new google.OAuth2Client({ credentials: { access_token: accessToken } });
  } catch (error) {
    throw loginFailed(config.title, redact(messageOf(error), config.secrets), REMEDY);
  }
  if (targetPrincipal !== undefined) {
    client = new google.Impersonated({ sourceClient: client, targetPrincipal, targetScopes: [DNS_SCOPE] });
  }
  return {
    project: project ?? (await auth.getProjectId().catch(() => config.require("project"))),
    token: vendorToken(config, REMEDY, async () => (await client.getAccessToken()).token),
  };
}

async function credentialSource({ settings, context }: ServiceConfig): Promise<GoogleAuthOptions> {
  const key = settings.serviceAccountKey ?? context.env.GOOGLE_APPLICATION_CREDENTIALS;
  if (!key) return {};
  // Terraform's GOOGLE_CREDENTIALS holds either the JSON or its path. Only a plausible path may reach a message.
  const text = /^[^{\n]{1,255}$/.test(key) ? await readSecret(`file:${key}`, context) : key;
  const credentials = parseLooseJson(decodeDocument(Buffer.from(text)));
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- it warns of untrusted files, and this is the user's own.
  if (isRecord(credentials)) return { credentials };
  throw invalidInput("the Google credential is not a JSON object", "Give the key file as Google issued it.", [
    "serviceAccountKey",
  ]);
}
