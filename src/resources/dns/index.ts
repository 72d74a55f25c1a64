import type { ResourceDefinition } from "../model/definition.js";

export const dnsResources: readonly ResourceDefinition[] = [];
