// Values on the wire are MessagePack or JSON, shaped by the schema (Terraform's docs/plugin-protocol/object-wire-format.md).
import { decode, encode, ExtData } from "@msgpack/msgpack";
import type { Fields, Shape } from "../resources/model/fields.js";
import { isUnset, UNKNOWN, type Values } from "../resources/model/values.js";
import { isRecord } from "../support/json.js";
import { snakeCase } from "../support/naming.js";
import type { DynamicValue } from "./plugin/messages.js";

const WIRE_UNKNOWN = new ExtData(0, Uint8Array.of(0));

/** `undefined` for the null object, which stands for a resource that does not exist. Undeclared attributes are dropped. */
export function decodeValues(fields: Fields, { msgpack, json }: DynamicValue = {}): Values | undefined {
  const wire: unknown = msgpack?.length ? decode(msgpack) : JSON.parse(new TextDecoder().decode(json) || "null");
  return isRecord(wire) ? fromWireObject(fields, wire) : undefined;
}

export function encodeValues(fields: Fields, values: Values | undefined): DynamicValue {
  return { msgpack: encode(values === undefined ? null : toWireObject(fields, values)) };
}

function fromWireObject(fields: Fields, wire: Values): Values {
  const entries = Object.entries(fields).map(
    ([name, { shape }]) => [name, fromWire(shape, wire[snakeCase(name)])] as const,
  );
  return Object.fromEntries(entries.filter(([, value]) => !isUnset(value)));
}

function fromWire(shape: Shape, wire: unknown): unknown {
  // Every extension type is an unknown value. Some carry refinements, which may be ignored.
  if (wire instanceof ExtData) return UNKNOWN;
  // A number that a double cannot hold exactly, such as 0.1, arrives as decimal text.
  if (shape.type === "number" && typeof wire === "string") return Number(wire);
  if (shape.type === "object" && isRecord(wire)) return fromWireObject(shape.fields, wire);
  return mapItems(shape, wire, fromWire);
}

/** An object must have every attribute of its type. */
function toWireObject(fields: Fields, values: Values): Values {
  return Object.fromEntries(
    Object.entries(fields).map(([name, { shape }]) => [snakeCase(name), toWire(shape, values[name])]),
  );
}

function toWire(shape: Shape, value: unknown): unknown {
  if (value === UNKNOWN) return WIRE_UNKNOWN;
  // As a double, 0.1 would no longer equal what the configuration says.
  if (typeof value === "number" && !Number.isSafeInteger(value)) return String(value);
  if (shape.type === "object" && isRecord(value)) return toWireObject(shape.fields, value);
  return mapItems(shape, value, toWire) ?? null;
}

function mapItems(shape: Shape, value: unknown, convert: (shape: Shape, item: unknown) => unknown): unknown {
  if (shape.type === "list" && Array.isArray(value)) return value.map((item) => convert(shape.of, item));
  if (shape.type !== "map" || !isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, convert(shape.of, item)]));
}
