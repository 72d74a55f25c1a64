import { PROVIDER_SOURCE } from "../../../src/terraform/address.js";
import { providerSchema } from "../../../src/terraform/schema.js";
import type { Generated } from "../main.js";

/** What `terraform providers schema -json` prints, for editors, linters and binding generators. */
export function generate(): Generated {
  const document = { format_version: "1.0", provider_schemas: { [PROVIDER_SOURCE]: providerSchema() } };
  return { "schema/terraform-provider.json": JSON.stringify(document, undefined, 2) };
}
