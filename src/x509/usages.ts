/** RFC 5280 §4.2.1.3, in the order of their bits. */
export const KEY_USAGES = [
  "digitalSignature",
  "nonRepudiation",
  "keyEncipherment",
  "dataEncipherment",
  "keyAgreement",
  "keyCertSign",
  "cRLSign",
  "encipherOnly",
  "decipherOnly",
] as const;

export type KeyUsage = (typeof KEY_USAGES)[number];

/** RFC 5280 §4.2.1.12. Wherever one of these names is taken, a dotted OID may stand for another purpose. */
export const EXTENDED_KEY_USAGES = {
  serverAuth: "1.3.6.1.5.5.7.3.1",
  clientAuth: "1.3.6.1.5.5.7.3.2",
  codeSigning: "1.3.6.1.5.5.7.3.3",
  emailProtection: "1.3.6.1.5.5.7.3.4",
  timeStamping: "1.3.6.1.5.5.7.3.8",
  ocspSigning: "1.3.6.1.5.5.7.3.9",
  any: "2.5.29.37.0",
} as const;

export type ExtendedKeyUsage = keyof typeof EXTENDED_KEY_USAGES;

export const EXTENDED_KEY_USAGE_NAMES = Object.keys(EXTENDED_KEY_USAGES) as readonly ExtendedKeyUsage[];
