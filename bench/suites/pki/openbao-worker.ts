import { readFileSync } from "node:fs";
import { Pool } from "undici";
import { mapLimit } from "../../../src/support/concurrency.js";
import { indexes, type Load } from "./load.js";

export async function run({ csrFile, count, concurrency, mount }: Load & { mount: string }): Promise<void> {
  const csrs = JSON.parse(readFileSync(csrFile, "utf8")) as string[];
  const pool = new Pool(process.env.VAULT_ADDR ?? "", { connections: concurrency });
  const request = {
    method: "POST",
    path: `/v1/${mount}/sign/web`,
    headers: { "x-vault-token": process.env.VAULT_TOKEN },
  };
  await mapLimit(indexes(count), concurrency, async (index) => {
    const { statusCode, body } = await pool.request({
      ...request,
      body: JSON.stringify({ csr: csrs[index % csrs.length] }),
    });
    const text = await body.text();
    if (statusCode !== 200) throw new Error(text);
  });
}
