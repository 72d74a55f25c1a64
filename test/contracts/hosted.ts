// The shared suites as they apply to ScaiVault and Certman, for the fakes and for the real services alike.
import { randomUUID } from "node:crypto";
import { ScaiVaultClient } from "../../src/services/index.js";
import type { PkiBackendUnderTest } from "./pki-backend.js";

type Env = () => Record<string, string>;

export const onScaiVault = (env: Env): PkiBackendUnderTest => ({
  env,
  authority: () => ({ backend: "scaivault" }),
  capabilities: ["authorities"],
});

/** The suites count what a CA has issued, so `newCa` gives the id of one that has issued nothing. */
export const onCertman = (env: Env, newCa: () => string | Promise<string>): PkiBackendUnderTest => ({
  env,
  authority: async () => ({ backend: "certman", existing: await newCa() }),
  capabilities: [],
});

/** Every site has a role called `role`, and a tenant can have only one of that name. */
export async function removeSiteRole(env: Env): Promise<void> {
  const client = new ScaiVaultClient({}, { env: env() });
  const role = await client.roles.get("role");
  if (role && (await client.cas.get(role.ca_id))?.common_name === "Issuing CA") await client.roles.delete("role");
}

export const newScaiVaultStore = (env: Env) => ({ url: `scaivault:certwright-test/${randomUUID()}`, env: env() });
