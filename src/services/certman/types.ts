// The types in the signatures of `CertmanClient`. Users reach them through the `Certman` namespace.
export type { Reply, CertificateFilter, IssueFields, RenewFields, KeyAlgorithm, Reason } from "./client.js";
export type { CertmanSettings as Settings } from "./settings.js";
export type { TokenStore } from "./refresh.js";
