/** Errors about stores. */
export const storeCodes = {} as const;
