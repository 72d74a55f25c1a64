/** Errors about private CAs. */
export const pkiCodes = {} as const;
