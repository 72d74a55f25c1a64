import { readFileSync } from "node:fs";
import { PkiClient } from "certwright";
import { mapLimit } from "../../../src/support/concurrency.js";
import { indexes, type Load, RULES } from "./load.js";

export async function run({ csrFile, count, concurrency }: Load): Promise<void> {
  const csrs = JSON.parse(readFileSync(csrFile, "utf8")) as string[];
  const role = await (await new PkiClient().openAuthority("ca")).role("web", RULES);
  await mapLimit(indexes(count), concurrency, async (index) => {
    await role.sign(csrs[index % csrs.length] ?? "");
  });
}
