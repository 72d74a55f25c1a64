import type { Managed } from "../../importers/inventory.js";

export interface OldProvider {
  readonly name: string;
  readonly source: string;
}

/** The addresses for `removed` blocks, and the providers that Terraform needs until it has carried those out. */
export function removalsOf(forget: readonly Managed[]): { addresses: string[]; providers: OldProvider[] } {
  const blocks = forget.flatMap(({ block }) => block ?? []);
  const sources = new Map(
    blocks.map(({ address, provider }) => [/(^|\.)acme_\w+\.[^.]+$/.test(address) ? "acme" : "tls", provider]),
  );
  return {
    addresses: [...new Set(blocks.map(({ address }) => address))],
    providers: [...sources].map(([name, source]) => ({ name, source })),
  };
}

export const REMOVED_REMARKS = [
  "Delete the old resource blocks, and keep these until the first apply is through. They make Terraform forget the old",
  "resources. Destroying those would revoke the certificates and deactivate the accounts.",
];
