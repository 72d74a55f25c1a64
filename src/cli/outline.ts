import { isRecord } from "../support/json.js";
import { printable } from "../support/text.js";

/** A report as indented lines for a person. Empty values are left out, and PEM is only counted. */
export function outline(report: Readonly<Record<string, unknown>>, indent = ""): string[] {
  return Object.entries(report).flatMap(([key, value]) => {
    const label = `${indent}${printable(key)}:`;
    const items: unknown[] = Array.isArray(value) ? value : [value];
    if (!items.some(isRecord)) {
      const text = items.flatMap((item) => (item === undefined || item === "" ? [] : [scalar(item)]));
      if (text.length === 0) return [];
      return text.length === 1 ? [`${label} ${text.join("")}`] : [label, ...text.map((item) => `${indent}  - ${item}`)];
    }
    const nested = items.filter(isRecord).flatMap((item) => {
      if (!Array.isArray(value)) return outline(item, `${indent}  `);
      return outline(item).map((line, index) => `${indent}  ${index === 0 ? "-" : " "} ${line}`);
    });
    return nested.length > 0 ? [label, ...nested] : [];
  });
}

function scalar(value: unknown): string {
  const text = typeof value === "string" ? value : JSON.stringify(value);
  const blocks = text.match(/^-----BEGIN /gm)?.length;
  return blocks ? `(${blocks} PEM ${blocks === 1 ? "block" : "blocks"})` : printable(text);
}
