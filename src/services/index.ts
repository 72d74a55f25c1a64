export { CertmanClient, type CertmanOptions } from "./certman/client.js";
export { ScaiVaultClient } from "./scaivault/client.js";
export type { ScaiVaultSettings } from "./scaivault/settings.js";
