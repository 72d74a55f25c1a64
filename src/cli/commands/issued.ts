import { certificateAuthority } from "../../resources/pki/index.js";
import { type ListedCertificate, type ListFilter, listIssuedBy } from "../../resources/pki/issued.js";
import type { Context } from "../../support/context.js";
import { printable } from "../../support/text.js";
import { columns, print, printJson } from "../output.js";
import { selectOne } from "../select.js";

export interface IssuedOptions extends ListFilter {
  readonly authority: string;
  readonly store?: string;
  readonly json?: boolean;
}

export async function run({ authority, store, json, ...filter }: IssuedOptions, context: Context): Promise<void> {
  const place = await selectOne(authority, store, context, certificateAuthority.kind);
  const certificates = await listIssuedBy(place, filter, context);
  if (json) printJson({ authority: place.id, certificates });
  else print(certificates.length === 0 ? "No certificate matches." : table(certificates));
}

function table(certificates: readonly ListedCertificate[]): string[] {
  const rows = certificates.map(({ serial, status, reason, notAfter, role = "", names, commonName = "" }) => [
    serial,
    reason ? `${status} (${reason})` : status,
    notAfter,
    role,
    printable(names.join(", ") || commonName, 100),
  ]);
  return columns([["SERIAL", "STATUS", "EXPIRES", "ROLE", "NAMES"], ...rows]);
}
