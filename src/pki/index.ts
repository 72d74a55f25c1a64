export { PkiClient, type PkiClientOptions, type PrivateAuthorityOptions } from "./client.js";
export type { ListedCertificate, ListFilter } from "./listing.js";
export type { Role as RoleRules } from "./policy/role.js";
export type { PrivateAuthority, PrivateCertificate, PrivateIssueOptions, PrivateRole } from "./private-authority.js";
