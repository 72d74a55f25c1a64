import type { Issued } from "../../certificate/data.js";
import { registrationAt } from "../account/data.js";
import type { AccountSettings } from "../account/fields.js";
import type { StoredAccount } from "../account/session.js";

/** The account's settings as they apply to the CA that issued a certificate, which the account may since have left. */
export function issuingCa({ terms }: Issued<unknown>, { settings, data }: StoredAccount): AccountSettings {
  const { directory } = terms;
  if (typeof directory !== "string" || directory === settings.directory) return settings;
  return { ...settings, directory, caBundle: registrationAt(data, directory)?.caBundle, requestsPerSecond: undefined };
}
