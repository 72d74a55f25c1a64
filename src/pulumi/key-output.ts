import type { Context } from "../support/context.js";
import { asSecret, definitionIn, type Properties } from "./properties.js";
import { pulumiFields } from "./protocol.js";

export function wantsKey(properties: Properties): boolean {
  return Boolean(properties.exposePrivateKey) && "privateKeyPem" in pulumiFields(definitionIn(properties)).outputs;
}

/** `outputs`, with the key if the user has asked for it. The store is read only when `previous` has another key. */
export async function withKey(outputs: Properties, previous: Properties, context: Context): Promise<Properties> {
  if (!wantsKey(outputs)) return outputs;
  const { keyRef } = outputs;
  if (typeof keyRef !== "string") {
    context.report("warning", "privateKeyPem stays unset, because the store does not hold this resource's key.");
    return outputs;
  }
  const known = keyRef === previous.keyRef ? previous.privateKeyPem : undefined;
  // Marked here as well as by the class, so that no transform of the resource's options can leave it in clear.
  return { ...outputs, privateKeyPem: asSecret(known ?? (await readKey(keyRef, context))) };
}

async function readKey(keyRef: string, context: Context): Promise<string> {
  const { openMaterial } = await import("../resources/material.js");
  const { privateKeyToPem } = await import("../x509/keys.js");
  return privateKeyToPem(await (await openMaterial(keyRef, context)).key());
}
