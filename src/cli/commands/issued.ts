import { certificateAuthority } from "../../resources/pki/index.js";
import { type ListFilter, listIssuedBy } from "../../resources/pki/issued.js";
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
  if (json) return printJson({ authority: place.id, certificates });
  if (certificates.length === 0) return print("No certificate matches.");
  const rows = certificates.map(({ serial, status, reason, notAfter, role = "", names, commonName = "" }) => [
    serial,
    reason ? `${status} (${reason})` : status,
    notAfter,
    role,
    printable(names.join(", ") || commonName, 100),
  ]);
  print(columns([["SERIAL", "STATUS", "EXPIRES", "ROLE", "NAMES"], ...rows]));
}
