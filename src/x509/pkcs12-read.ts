import { constructed, decode, type Element, Malformed, Tag } from "./der.js";
import type { Decryptor } from "./pbe.js";

/** RFC 7292 §4 and RFC 2985. */
export const Pkcs12Id = {
  data: "1.2.840.113549.1.7.1",
  encryptedData: "1.2.840.113549.1.7.6",
  keyBag: "1.2.840.113549.1.12.10.1.1",
  shroudedKeyBag: "1.2.840.113549.1.12.10.1.2",
  certBag: "1.2.840.113549.1.12.10.1.3",
  x509Certificate: "1.2.840.113549.1.9.22.1",
  friendlyName: "1.2.840.113549.1.9.20",
  localKeyId: "1.2.840.113549.1.9.21",
} as const;

/** The certificates and the PKCS#8 keys, still shrouded, in a PFX. Bags of other kinds are passed over. */
export function* readPkcs12(pfx: Element, decryptor: Decryptor): Generator<Element> {
  const fields = pfx.fields();
  fields.next(Tag.integer);
  const { id, value } = typed(fields.next(Tag.sequence));
  if (id !== Pkcs12Id.data) throw new Malformed("it is PKCS#12 that is signed instead of having a passphrase");
  const content = value.octets();
  const macData = fields.optional(Tag.sequence);
  if (macData) decryptor.checkMac(macData, content);

  for (const safe of decode(content).members()) {
    for (const bag of openSafe(safe, decryptor).members().map(typed)) {
      if (bag.id === Pkcs12Id.keyBag || bag.id === Pkcs12Id.shroudedKeyBag) yield bag.value;
      if (bag.id !== Pkcs12Id.certBag) continue;
      const certificate = typed(bag.value);
      if (certificate.id === Pkcs12Id.x509Certificate) yield decode(certificate.value.octets());
    }
  }
}

/** The shape of a ContentInfo, a SafeBag and a CertBag: an OID, then `[0]` around what it announces. */
function typed(element: Element): { id: string; value: Element } {
  const fields = element.fields();
  return { id: fields.next().oid(), value: fields.next(constructed(0)).inner() };
}

function openSafe(contentInfo: Element, decryptor: Decryptor): Element {
  const { id, value } = typed(contentInfo);
  if (id === Pkcs12Id.data) return decode(value.octets());
  // RFC 5652 §8.
  const encryptedData = value.fields();
  encryptedData.next(Tag.integer);
  const info = encryptedData.next(Tag.sequence).fields();
  info.next(Tag.oid);
  return decryptor.decrypt(info.next(Tag.sequence), info.next().octets(), "the PKCS#12 data");
}
