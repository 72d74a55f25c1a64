/** Errors about the HTTP transport. */
export const httpCodes = {} as const;
