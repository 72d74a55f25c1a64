/** Errors about delivering a certificate to its servers. */
export const deliveryCodes = {} as const;
