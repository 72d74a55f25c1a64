/** Errors about ACME CAs. Where the CA gave a problem document, it is in `details.problem`. */
export const acmeCodes = {
  ACME_REFUSED: "The CA refused a request. The message has its reason.",
  ACME_UNSUPPORTED: "The CA or profile does not offer, or is known to refuse, what was asked for.",
  ACME_SERVER_ERROR: "The CA, or a gateway in front of it, kept failing.",
  ACME_BUSY: "The CA is overloaded or down for maintenance (HTTP 503), and stayed so until the deadline.",
  ACME_RATE_LIMITED: "A rate limit of the CA outlasts the deadline. The message says when to try again.",
  ACME_DUPLICATE_LIMIT: "The CA's limit on certificates for exactly this set of names has been reached.",
  ACME_IDENTIFIER_PAUSED: "The CA has paused a name after many failed validations. Waiting does not lift that.",
  ACME_TERMS_NOT_ACCEPTED: "The CA's terms of service have not been accepted.",
  ACME_ACTION_REQUIRED: "The CA has changed its terms of service or needs some other action. The message has the URL.",
  ACME_BINDING_REQUIRED: "The CA creates accounts only with external account binding.",
  ACME_ACCOUNT_NOT_FOUND: "The CA has no account for this key, or not the one at the given URL.",
  ACME_NO_SOLVER: "The CA wants proof of a name, and no configured solver can give it.",
  ACME_VALIDATION_FAILED: "Control of one or more names was not proved. The message has the reason for each.",
  ACME_CLEANUP_FAILED: "A challenge record or file could not be removed. The next run tries again.",
  ACME_ORDER_UNUSABLE:
    "An order is stuck at the CA, or that of a two-step flow has expired, failed or been used. The next deploy places another.",
  ACME_CERTIFICATE_MISMATCH: "The certificate from the CA is not for the key and names that were ordered.",
} as const;
