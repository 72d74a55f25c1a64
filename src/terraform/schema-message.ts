import { MARKDOWN, NestingMode, type SchemaAttribute, type SchemaMessage, schemaResponse } from "./plugin/messages.js";
import { type Attributes, providerSchema, type Schema, type Schemas } from "./schema.js";

/** The answer to `GetProviderSchema`. Every command asks for it and it never varies, so the build writes it to a file. */
export function encodeSchema(): Uint8Array {
  const schema = providerSchema();
  const entries = (schemas: Schemas) => Object.entries(schemas).map(([key, each]) => ({ key, value: toMessage(each) }));
  return schemaResponse.encode({
    provider: toMessage(schema.provider),
    resourceSchemas: entries(schema.resource_schemas),
    dataSourceSchemas: entries(schema.data_source_schemas),
    ephemeralResourceSchemas: entries(schema.ephemeral_resource_schemas),
    // Terraform then asks once for each command, and not once for each process.
    serverCapabilities: { getProviderSchemaOptional: true },
  });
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
