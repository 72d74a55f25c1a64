export { CertwrightError, isCertwrightError, type ErrorCode } from "./errors/index.js";
export { createContext, type Context } from "./support/context.js";
export { VERSION } from "./support/version.js";
export * from "./x509/index.js";
export * from "./acme/index.js";
export * from "./challenges/index.js";
export * from "./pki/index.js";
export * from "./services/index.js";
