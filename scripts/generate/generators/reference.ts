import { pulumiFields } from "../../../src/pulumi/protocol.js";
import { definitionOf, resources } from "../../../src/resources/index.js";
import type { ResourceDefinition } from "../../../src/resources/model/definition.js";
import type { Field, Fields, ObjectShape, Shape } from "../../../src/resources/model/fields.js";
import { snakeCase } from "../../../src/support/naming.js";
import type { Generated } from "../main.js";
import { page, table } from "../markdown.js";
import { objectShapes } from "../shapes.js";

const code = (text: string): string => `\`${text}\``;
const hclType = ({ type }: ResourceDefinition): string => code(`certwright_${snakeCase(type)}`);
const link = ({ type, kind }: ResourceDefinition): string => `[${type}](${kind}.md)`;

function describe(shape: Shape): string {
  switch (shape.type) {
    case "string":
      if (shape.values) return shape.values.map(code).join(", ");
      if (shape.refersTo) return `id of ${shape.refersTo.map((kind) => link(definitionOf(kind))).join(" or ")}`;
      return shape.secret ? `[${shape.secret}](README.md#credentials-and-keys)` : "string";
    case "number": {
      const range = [
        shape.min === undefined ? "" : ` from ${shape.min}`,
        shape.max === undefined ? "" : ` up to ${shape.max}`,
      ];
      return (shape.integer ? "integer" : "number") + range.join("");
    }
    case "boolean":
      return "boolean";
    case "list":
      return `${shape.unordered ? "set" : "list"} of ${describe(shape.of)}`;
    case "map":
      return `map of ${describe(shape.of)}`;
    case "object":
      return `[${shape.name}](#${shape.name.toLowerCase()})`;
  }
}

const COLUMNS = {
  TypeScript: (name: string) => code(name),
  HCL: (name: string) => code(snakeCase(name)),
  Type: (_name: string, { shape }: Field) => describe(shape),
  Default: (_name: string, { presence, default: value }: Field) =>
    presence === "defaulted" ? code(JSON.stringify(value)) : presence === "required" ? "required" : "",
  Change: (_name: string, { change = "update" }: Field) => change,
  Description: (_name: string, { doc }: Field) => doc,
};

function fieldTable(fields: Fields, columns: readonly (keyof typeof COLUMNS)[]): string {
  return table(
    columns,
    Object.entries(fields).map(([name, field]) => columns.map((column) => COLUMNS[column](name, field))),
  );
}

const ID: Field = {
  shape: { type: "string" },
  presence: "required",
  doc: "The store, kind and name in one string. Other resources and the CLI refer to the resource by it.",
};

function resourcePage(definition: ResourceDefinition): string {
  const { type, kind, doc, inputs, outputs } = definition;
  const pulumi = pulumiFields(definition);
  const inputObjects = objectShapes(inputs);
  const section = (object: ObjectShape): string[] => [
    `## ${object.name}`,
    inputObjects.some(({ name }) => name === object.name)
      ? fieldTable(object.fields, ["TypeScript", "HCL", "Type", "Default", "Description"])
      : fieldTable(object.fields, ["TypeScript", "HCL", "Type", "Description"]),
  ];
  return page(
    type,
    doc,
    `In HCL it is ${hclType(definition)}. Its JSON Schema is [${kind}.json](../../schema/${kind}.json), and the ` +
      "[index](README.md#what-a-change-causes) explains the Change column.",
    "## Inputs",
    fieldTable(inputs, ["TypeScript", "HCL", "Type", "Default", "Change", "Description"]),
    "## Outputs",
    fieldTable({ id: ID, ...outputs }, ["TypeScript", "HCL", "Type", "Description"]),
    ...objectShapes(inputs, outputs).flatMap(section),
    "## Only in Pulumi",
    fieldTable({ ...pulumi.inputs, ...pulumi.outputs }, ["TypeScript", "Type", "Default", "Description"]),
  );
}

function indexPage(): string {
  const summary = ({ doc }: ResourceDefinition): string => doc.split("\n\n", 1).join("");
  return page(
    "Reference",
    "Every resource has the same fields under each engine: in camel case for Pulumi and the CDK, in snake case for HCL. " +
      "[Errors](errors.md) lists every error code.",
    table(
      ["Resource", "HCL", "What it is"],
      resources.map((each) => [link(each), hclType(each), summary(each)]),
    ),
    "## What a change causes",
    table(
      ["Change", "Effect"],
      [
        ["update", "The setting changes in place."],
        [
          "reissue",
          "The resource keeps its `id`, and what it holds, such as its certificate or key, may be made anew. Nothing is revoked unless a setting asks for it.",
        ],
        ["replace", "It becomes a different resource with a new `id`. The old one is archived in its store."],
      ],
    ),
    "Another spelling of the same value, a reordered set, or a default written out is no change.",
    "## Credentials and keys",
    "A field of the type _credential_ or _key_ is best given as a reference, `env:NAME` or `file:PATH`, which is read " +
      "each time that it is needed. A literal is write-only in Terraform. In Pulumi a literal credential becomes a " +
      "secret, and a literal key is refused.",
    "## JSON Schemas",
    "`certwright/schema/KIND.json` describes a resource's inputs, with its outputs under `$defs/outputs`. The " +
      "annotations `x-change`, `x-secret` and `x-refers-to` carry the facts above.",
  );
}

export function generate(): Generated {
  return {
    ...Object.fromEntries(resources.map((each) => [`docs/reference/${each.kind}.md`, resourcePage(each)])),
    "docs/reference/README.md": indexPage(),
  };
}
