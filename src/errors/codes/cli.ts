/** Errors about the command line and webhooks. */
export const cliCodes = {} as const;
