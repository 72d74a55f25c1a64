import { sameJson } from "../../support/json.js";
import { quote } from "../../support/text.js";

/** The fields of `wanted` that are otherwise in `found`, in words. The order of a list is no difference. */
export function differences(found: object, wanted: object): string[] {
  const values = new Map<string, unknown>(Object.entries(found));
  const unordered = (value: unknown): unknown => (Array.isArray(value) ? value.map(String).sort() : value);
  return Object.entries(wanted)
    .filter(([name, value]) => !sameJson(unordered(values.get(name)), unordered(value)))
    .map(([name, value]) => `${name} is ${quote(values.get(name))} instead of ${quote(value)}`);
}
