import { normalizeEmail } from "../x509/names.js";

/** A contact as the URI that RFC 8555 §7.3 wants. Schemes other than `mailto` are for the CA to judge. */
export function normalizeContact(text: string): string {
  const contact = text.trim().replace(/^mailto:/i, "");
  return /^[a-z][a-z\d+.-]*:\S+$/i.test(contact) ? contact : `mailto:${normalizeEmail(contact)}`;
}
