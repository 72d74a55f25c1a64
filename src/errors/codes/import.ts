/** Errors about import and export. */
export const importCodes = {} as const;
