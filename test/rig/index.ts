export * from "./bind.js";
export * from "./http.js";
export * from "./pebble.js";
export * from "./ports.js";
export * from "./process.js";
export * from "./temp.js";
export * from "./tools/index.js";
