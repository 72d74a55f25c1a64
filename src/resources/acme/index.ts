import type { ResourceDefinition } from "../model/definition.js";

export const acmeResources: readonly ResourceDefinition[] = [];
