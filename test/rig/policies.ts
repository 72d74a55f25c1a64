import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { OpenBao } from "./openbao.js";
import { CHECKOUT } from "./project.js";

/** The environment of a token that has only these policies, word for word as the docs give them. */
export async function withDocumentedPolicies(bao: OpenBao, ...names: string[]): Promise<Record<string, string>> {
  const docs = ["stores.md", "delivery.md"].map((page) => readFileSync(join(CHECKOUT, "docs", page), "utf8")).join();
  for (const name of names) {
    const policy = new RegExp(`\`\`\`hcl\n(# ${name}\n[^\`]+)`).exec(docs)![1];
    await bao.api("PUT", `sys/policies/acl/${name}`, { policy });
  }
  const { auth } = await bao.api("POST", "auth/token/create", { policies: names, no_default_policy: true });
  return { VAULT_ADDR: bao.address, VAULT_TOKEN: auth.client_token };
}
