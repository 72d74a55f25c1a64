import { invalidInput } from "../../errors/index.js";
import { outputsOf } from "../../resources/driver/inspect.js";
import { editResource } from "../../resources/driver/work.js";
import { definitionOf } from "../../resources/index.js";
import type { Revocation } from "../../resources/model/lifecycle.js";
import { notify } from "../../resources/rotation-policy/notify.js";
import type { Context } from "../../support/context.js";
import { print } from "../output.js";
import { selectOne } from "../select.js";

export interface RevokeOptions extends Revocation {
  readonly resource: string;
  readonly store?: string;
}

export async function run(
  { resource, store, reason, withCertificateKey }: RevokeOptions,
  context: Context,
): Promise<void> {
  const place = await selectOne(resource, store, context);
  const definition = definitionOf(place.kind);
  const lifecycle = await definition.lifecycle();
  if (lifecycle.revoke === undefined)
    throw invalidInput(`${place.id} is not a certificate`, "Name a certificate or a CA.");

  await editResource(definition, place, context, async (work) => {
    await lifecycle.revoke?.(work, { reason, withCertificateKey });
    const revoked = await work.load(definition, place.id);
    const outputs = await outputsOf(definition, revoked, work);
    await notify(place, { settings: revoked.settings, outputs }, work);
    print(`Certificate ${String(outputs.serial)} of ${place.id} is revoked.`);
  });
  context.report(
    "progress",
    'The next deploy or "certwright renew" replaces it. To keep it revoked, set revoked on the resource.',
  );
}
