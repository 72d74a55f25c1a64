import { AcmeClient } from "../../acme/client.js";
import { clientForAccount } from "../../resources/acme/client.js";
import { acmeAccount } from "../../resources/acme/index.js";
import type { Context } from "../../support/context.js";
import { selectOne } from "../select.js";

export interface AcmeFlags {
  readonly store?: string;
  readonly account?: string;
  readonly caBundle?: string;
}

/** What the CA says about a URL. Only a directory can be read without an account's signature. */
export async function inspectAtCa(
  url: string,
  { store, account, caBundle }: AcmeFlags,
  context: Context,
): Promise<unknown> {
  if (account === undefined) return new AcmeClient({ directory: url, caBundle }, context).directory();
  const { id } = await selectOne(account, store, context, acmeAccount.kind);
  return (await clientForAccount(id, context)).fetch(url);
}
