import { createHash } from "node:crypto";
import * as pulumi from "@pulumi/pulumi";
import { definitionOf } from "../resources/index.js";
import { MAX_NAME_BYTES } from "../resources/model/id.js";
import { guardInputs } from "./guard.js";
import { PROPERTY, PROVIDER_SOURCE, pulumiFields, typeToken } from "./protocol.js";

/** The base of every generated class. */
export abstract class CertwrightResource extends pulumi.CustomResource {
  protected constructor(kind: string, name: string, args: object | undefined, opts: pulumi.CustomResourceOptions = {}) {
    const definition = definitionOf(kind);
    const extra = pulumiFields(definition);
    // The SDK makes an Output only for the keys that it is given.
    const keys = Object.keys({ ...definition.inputs, ...definition.outputs, ...extra.outputs });
    const props = {
      ...Object.fromEntries(keys.map((key) => [key, undefined])),
      ...guardInputs(definition.inputs, { ...args }, `${definition.type} "${name}"`),
      [PROPERTY.provider]: PROVIDER_SOURCE,
      [PROPERTY.kind]: kind,
      ...(opts.id === undefined ? { [PROPERTY.defaultName]: defaultName(name) } : {}),
    };
    const secret = { additionalSecretOutputs: Object.keys(extra.outputs) };
    super(typeToken(definition), name, props, pulumi.mergeOptions(opts, secret));
  }
}

/** The project is part of it because projects share stores, and nearly all have a stack called "prod". */
function defaultName(logicalName: string): string {
  const whole = `${pulumi.getProject()}.${pulumi.getStack()}.${logicalName}`;
  if (Buffer.byteLength(whole) <= MAX_NAME_BYTES) return whole;
  const suffix = `-${createHash("sha256").update(whole).digest("hex").slice(0, 16)}`;
  const { read } = new TextEncoder().encodeInto(whole, new Uint8Array(MAX_NAME_BYTES - suffix.length));
  return whole.slice(0, read) + suffix;
}
