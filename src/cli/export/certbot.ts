import { existsSync } from "node:fs";
import { mkdir, symlink } from "node:fs/promises";
import { join } from "node:path";
import { CertwrightError } from "../../errors/index.js";
import type { Place } from "../../resources/driver/scope.js";
import type { Material } from "../../resources/material.js";
import type { Context } from "../../support/context.js";
import { quote } from "../../support/text.js";
import { privateKeyToPem } from "../../x509/keys.js";
import { certificateOf } from "./encode.js";
import { exporting, writeExport } from "./write.js";

/** Adds a certificate to a folder laid out as certbot's `--config-dir`. It replaces nothing. */
export async function writeCertbotFolder(
  folder: string,
  place: Place,
  material: Material,
  context: Context,
): Promise<void> {
  const { certificatePem, chainPem } = certificateOf(place, material);
  const files = {
    cert: certificatePem,
    privkey: privateKeyToPem(await material.key()),
    chain: chainPem,
    fullchain: certificatePem + chainPem,
  };
  const lineage = place.name.replace(/[^\w.-]|^[.-]/g, "_");
  const [archive, live] = [join(folder, "archive", lineage), join(folder, "live", lineage)];
  if (existsSync(archive) || existsSync(live)) {
    throw new CertwrightError("EXPORT_NOT_WRITTEN", `${quote(folder)} already has a certificate named ${lineage}`, {
      remedy: 'Choose another folder, or remove that one with "certbot delete".',
    });
  }
  for (const [kind, content] of Object.entries(files)) {
    await writeExport(join(archive, `${kind}1.pem`), content);
    await exporting(live, async () => {
      await mkdir(live, { recursive: true, mode: 0o700 });
      await symlink(join("..", "..", "archive", lineage, `${kind}1.pem`), join(live, `${kind}.pem`));
    });
  }
  context.report("progress", `Wrote ${live}.`);
}
