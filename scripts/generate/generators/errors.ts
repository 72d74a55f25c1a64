import { errorCatalog } from "../../../src/errors/catalog.js";
import type { Generated } from "../main.js";
import { page, table } from "../markdown.js";

export function generate(): Generated {
  const sections = Object.entries(errorCatalog).flatMap(([area, codes]) => [
    `## ${area}`,
    table(
      ["Code", "Meaning"],
      Object.entries<string>(codes).map(([code, meaning]) => [`\`${code}\``, meaning]),
    ),
  ]);
  const introduction =
    "Every message reads `CODE: what went wrong. What to do.` The library throws a `CertwrightError` with those parts " +
    "as `code`, `problem` and `remedy`. Where they apply it also has `path` (the input at fault), `retryAt`, and " +
    "`details` (what the server said, such as the CA's problem document). Codes are stable; wording is not.";
  return { "docs/reference/errors.md": page("Errors", introduction, ...sections) };
}
