/** Errors about ScaiVault and Certman. */
export const hostedCodes = {
  SCAIVAULT_LOGIN_FAILED: "ScaiVault refused the token, or ScaiKey refused the client credentials.",
  SCAIVAULT_FORBIDDEN: "The ScaiVault token lacks a scope, which the message names, or a policy denies the request.",
  SCAIVAULT_UNAVAILABLE: "ScaiVault kept failing or throttling for longer than this run would wait.",
  SCAIVAULT_REQUEST_FAILED: "ScaiVault refused a request. `details` has its code, message and request id.",
  SCAIVAULT_OBJECT_MISSING: "ScaiVault has no object with the id that is to be imported, in this tenant.",
  SCAIVAULT_ORDER_FAILED: "An ACME order that ScaiVault ran ended without a certificate.",
  CERTMAN_LOGIN_FAILED: "Certman refused the API key, or the OAuth refresh token is spent or has expired.",
  CERTMAN_FORBIDDEN: "The Certman credential lacks the permission to read, issue or revoke on that CA.",
  CERTMAN_UNAVAILABLE: "Certman kept failing or throttling for longer than this run would wait.",
  CERTMAN_REQUEST_FAILED: "Certman refused a request. `details` has its status and message.",
} as const;
