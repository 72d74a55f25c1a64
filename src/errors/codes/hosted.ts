/** Errors about ScaiVault and Certman. */
export const hostedCodes = {} as const;
