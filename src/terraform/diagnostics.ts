import { type InputPath, toCertwrightError } from "../errors/index.js";
import type { Fields, Shape } from "../resources/model/fields.js";
import { snakeCase } from "../support/naming.js";
import { isSet } from "./fields.js";
import { type AttributePath, type Diagnostic, Severity } from "./plugin/messages.js";
import { inHcl } from "./spelling.js";

/** With `fields`, Terraform shows the line of the attribute at fault. */
export function errorDiagnostic(thrown: unknown, fields: Fields = {}): Diagnostic {
  const { code, problem, remedy, path = [], cause } = toCertwrightError(thrown);
  const trace = code === "INTERNAL" && cause instanceof Error ? `\n\n${cause.stack ?? ""}` : "";
  const attribute = attributePath(fields, path);
  return {
    severity: Severity.error,
    summary: `${code}: ${inHcl(problem)}`,
    detail: inHcl(remedy) + trace,
    attribute: attribute.steps?.length ? attribute : undefined,
  };
}

/** The text is the summary, because Terraform shows only the first of the warnings that share one. */
export function warningDiagnostic(message: string): Diagnostic {
  return { severity: Severity.warning, summary: inHcl(message) };
}

/** As much of `path` as Terraform can follow. The members of a set have no address. */
export function attributePath(fields: Fields, path: InputPath): AttributePath {
  const steps = [];
  let shape: Shape | undefined = { type: "object", name: "", fields };
  for (const step of path) {
    if (shape.type === "object") {
      shape = shape.fields[step]?.shape;
      if (shape === undefined) break;
      steps.push({ attributeName: snakeCase(String(step)) });
    } else if ("of" in shape && !isSet(shape)) {
      shape = shape.of;
      steps.push(typeof step === "number" ? { elementKeyInt: step } : { elementKeyString: step });
    } else break;
  }
  return { steps };
}
