// `certwright/cdktf`, and `certwright/cdktn` as well: the build makes a second copy that imports that library instead.
export * from "./generated/index.js";
export { CertwrightProvider } from "./provider.js";
export type { ListReference, MapReference } from "./references.js";
