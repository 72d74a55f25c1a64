import { MARKDOWN, NestingMode, type Response, type SchemaAttribute, type SchemaMessage } from "./plugin/messages.js";
import type { Attributes, ProviderSchema, Schema, Schemas } from "./schema.js";

export function toSchemaResponse(schema: ProviderSchema): Response<"GetProviderSchema"> {
  const entries = (schemas: Schemas) => Object.entries(schemas).map(([key, each]) => ({ key, value: toMessage(each) }));
  return {
    provider: toMessage(schema.provider),
    resourceSchemas: entries(schema.resource_schemas),
    dataSourceSchemas: entries(schema.data_source_schemas),
    ephemeralResourceSchemas: entries(schema.ephemeral_resource_schemas),
    // Terraform then asks once for each command, and not once for each process.
    serverCapabilities: { getProviderSchemaOptional: true },
  };
}

function toMessage({ version, block }: Schema): SchemaMessage {
  const { attributes, description } = block;
  return { version, block: { attributes: toAttributes(attributes), description, descriptionKind: MARKDOWN } };
}

function toAttributes(attributes: Attributes): SchemaAttribute[] {
  return Object.entries(attributes).map(([name, { type, nested_type: nested, write_only: writeOnly, ...rest }]) => ({
    ...rest,
    name,
    type: type === undefined ? undefined : Buffer.from(JSON.stringify(type)),
    nestedType: nested && { attributes: toAttributes(nested.attributes), nesting: NestingMode[nested.nesting_mode] },
    descriptionKind: MARKDOWN,
    writeOnly,
  }));
}
