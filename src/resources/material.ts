// The one way in which a key leaves the store on request (rule 2).
import type { KeyObject } from "node:crypto";
import { CertwrightError } from "../errors/index.js";
import type { Context } from "../support/context.js";
import { notFound, readRecord } from "./driver/records.js";
import { openPlace, toResource } from "./driver/scope.js";
import { definitionOf } from "./index.js";
import { parseReference } from "./model/id.js";
import type { HeldCertificate } from "./model/lifecycle.js";

export interface Material {
  /** `undefined` for a key that has none, such as an account's. */
  readonly certificate: HeldCertificate | undefined;
  /** Reads the matching key. Nothing secret is read until this is called. */
  readonly key: () => Promise<KeyObject>;
}

/** The current certificate and key for an `id`, or that very key and its certificate for a `keyRef`. Archived too. */
export async function openMaterial(reference: string, context: Context): Promise<Material> {
  const { keyFingerprint, ...address } = parseReference(reference);
  const definition = definitionOf(address.kind);
  const place = await openPlace(address, context);
  const record = (await readRecord(place.opened, place))?.record;
  if (record === undefined || record.phase === "creating") throw notFound(place.id);

  const resource = toResource(definition, place, record);
  const lifecycle = await definition.lifecycle();
  const certificate = lifecycle
    .certificates?.(resource)
    .find((held) => held.keyFingerprint === (keyFingerprint ?? held.keyFingerprint));
  const own = certificate
    ? certificate.hasKey
      ? certificate.keyFingerprint
      : undefined
    : lifecycle.keysInUse?.(resource.data)[0];
  return {
    certificate,
    async key() {
      const fingerprint = keyFingerprint ?? own;
      if (fingerprint !== undefined) return resource.secrets.getKey(fingerprint);
      throw new CertwrightError("KEY_NOT_FOUND", `the store holds no key for ${place.id}`, {
        remedy: "The key of a CSR stays with whoever made it, and that of a hosted CA stays in its service.",
      });
    },
  };
}
