/** Errors about keys, requests and certificates. */
export const x509Codes = {} as const;
