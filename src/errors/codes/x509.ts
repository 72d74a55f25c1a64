/** Errors about keys, requests and certificates. */
export const x509Codes = {
  MATERIAL_MISSING: "A file or value does not hold the key, certificate, CSR or CRL that was expected of it.",
  MATERIAL_MALFORMED: "A key, certificate, CSR or CRL is truncated or damaged.",
  MATERIAL_AMBIGUOUS: "A file or value holds several keys or CSRs where exactly one is needed.",
  MATERIAL_UNSUPPORTED: "A key, signature or container uses an algorithm or format that Certwright does not handle.",
  MATERIAL_TOO_LARGE: "A file or value is beyond the limits on size, nesting, count or key-derivation work.",
  PASSPHRASE_REQUIRED: "A key or PKCS#12 file is encrypted and no passphrase was given.",
  PASSPHRASE_WRONG: "The passphrase does not open the key or PKCS#12 file.",
  KEY_MISMATCH: "A private key does not belong to the certificate that it was given with.",
  CSR_SIGNATURE_INVALID: "A CSR was not signed by the key that it names, or was changed afterwards.",
  CRL_INVALID: "A CRL was not signed by the expected CA.",
  OCSP_INVALID: "An OCSP response is a refusal, is out of date, or is not the CA's answer about this certificate.",
} as const;
