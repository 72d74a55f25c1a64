// npm start -- [--engine pulumi|terraform]
// Shows Certwright at work, with servers of its own on loopback and in temporary folders.
import { parseArgs } from "node:util";
import { messageOf } from "../../src/errors/index.js";
import { findTool, tool } from "../../test/rig/tools/index.js";
import { showAcme } from "./acme.js";
import { showPrivateCa } from "./private-ca.js";

const ENGINES = ["pulumi", "terraform"] as const;

/** Building Pulumi takes minutes, so that happens only when there is no engine at all, or on request. */
function chooseEngine(wanted: string | undefined): (typeof ENGINES)[number] {
  if (wanted === undefined) return ENGINES.find(findTool) ?? "pulumi";
  const engine = ENGINES.find((name) => name === wanted);
  if (engine === undefined) throw new Error("--engine takes pulumi, or terraform for Terraform and OpenTofu.");
  return engine;
}

async function main(): Promise<void> {
  const engine = chooseEngine(parseArgs({ options: { engine: { type: "string" } } }).values.engine);
  await showPrivateCa();
  await Promise.all([engine, "pebble", "named"].map(tool));
  // Installing may need the machine's proxy settings. From here on, those and its credentials are out of reach.
  await import("../../test/isolate.js");
  await showAcme(engine);
  console.log("\nNext: docs/pulumi.md, docs/terraform.md or docs/cdk.md.");
}

main().catch((error: unknown) => {
  console.error(`\n${messageOf(error)}`);
  process.exit(1);
});
