import type { ResourceDefinition } from "../model/definition.js";

export const pkiResources: readonly ResourceDefinition[] = [];
