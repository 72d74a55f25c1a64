import type { KeyObject } from "node:crypto";
import type { Context } from "../support/context.js";
import { generateKey } from "../x509/keys.js";
import { AcmeClient, type AcmeClientOptions } from "./client.js";
import type { CertificateOptions, ObtainedCertificate } from "./obtain.js";
import type { NewAccount } from "./protocol/account.js";

export interface ObtainCertificateOptions extends AcmeClientOptions, NewAccount, CertificateOptions {}

/**
 * Gets a certificate in one call, with a new account unless `accountKey` has one. Keep the returned `accountKey` and
 * `accountUrl` for next time: CAs limit new accounts.
 */
export async function obtainCertificate(
  options: ObtainCertificateOptions,
  context?: Partial<Context>,
): Promise<ObtainedCertificate & { readonly accountKey: KeyObject; readonly accountUrl: string }> {
  const accountKey = options.accountKey ?? (await generateKey());
  const client = new AcmeClient({ ...options, accountKey }, context);
  const accountUrl = options.accountUrl ?? (await client.createAccount(options)).url;
  return { ...(await client.obtain(options)), accountKey, accountUrl };
}
