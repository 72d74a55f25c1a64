export { createHttpSolver, type HttpSolverOptions } from "./http-listener.js";
export { createWebrootSolver, type WebrootSolverOptions } from "./webroot.js";
export { createTlsAlpnSolver, type TlsAlpnSolverOptions } from "./tls-alpn.js";
export { createDnsSolver, type DnsSolverOptions } from "./dns/solver.js";
export { createDnsProvider } from "./dns/provider.js";
export type { DnsProviderOptions, DnsProviderType } from "./dns/catalog.js";
export type { DnsCallOptions, DnsProvider, DnsService, TxtRecord } from "./dns/service.js";
export type { DnsSettings } from "./dns/settings.js";
