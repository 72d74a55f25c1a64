// `certwright`: the clients, for use without an engine. Whatever is exported here is permanent, and listed in api/.
export {
  CertwrightError,
  isCertwrightError,
  type ErrorCode,
  type ErrorOptions as CertwrightErrorOptions,
  type InputPath,
} from "./errors/index.js";
export { createContext, type Context, type Environment, type ReportLevel } from "./support/context.js";
export type { Json, JsonObject } from "./support/json.js";
export { VERSION } from "./support/version.js";
export * from "./x509/index.js";
export * from "./acme/index.js";
export * from "./challenges/index.js";
export * from "./pki/index.js";
export * from "./services/index.js";
