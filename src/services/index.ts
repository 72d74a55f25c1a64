export { CertmanClient, type CertmanOptions as CertmanClientOptions } from "./certman/client.js";
export type * as Certman from "./certman/types.js";
export { ScaiVaultClient } from "./scaivault/client.js";
export type { ScaiVaultSettings as ScaiVaultClientOptions } from "./scaivault/settings.js";
export type * as ScaiVault from "./scaivault/types.js";
