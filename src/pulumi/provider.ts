// `certwright/pulumi/provider`. Every stack's state loads this path and this export, so both are permanent.
import type { dynamic } from "@pulumi/pulumi";
import { printable } from "../support/text.js";
import { Adapter } from "./adapter.js";
import { Host } from "./host.js";
import type { Properties } from "./properties.js";
import { PROPERTY } from "./protocol.js";

const host = new Host();
const adapter = new Adapter();

/** Such as `acme-certificate shop.prod.site`. */
function label(...properties: Properties[]): string {
  const first = (key: string): unknown => properties.map((each) => each[key]).find((value) => value !== undefined);
  return printable([first(PROPERTY.kind), first("name") ?? first(PROPERTY.defaultName)].join(" "));
}

export const provider: dynamic.ResourceProvider<Properties, Properties> = {
  check: (olds, news) => host.run(label(olds, news), (context) => adapter.check(olds, news, context)),
  diff: (id, olds, news) => host.run(label(olds), (context) => adapter.diff(id, olds, news, context)),
  create: (news) => host.run(label(news), (context) => adapter.create(news, context)),
  update: (id, olds, news) => host.run(label(olds), (context) => adapter.update(id, olds, news, context)),
  read: (id, olds = {}) => host.run(label(olds), (context) => adapter.read(id, olds, context)),
  delete: (id, olds) => host.run(label(olds), (context) => adapter.delete(id, olds, context)),
};
