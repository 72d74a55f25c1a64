/** Errors about ACME CAs. */
export const acmeCodes = {} as const;
