/** Errors about the resource lifecycle. */
export const resourceCodes = {} as const;
