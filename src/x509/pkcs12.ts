import type { KeyObject } from "node:crypto";
import type { Certificate } from "./certificate.js";
import { assertKeyMatches } from "./chain.js";
import { primitive, Tag } from "./der.js";
import { element, explicit, integer, octetString, oid, sequence, set } from "./der-write.js";
import { keyIdentifier, spkiOf } from "./keys.js";
import { createMacData, encrypt, type Protection } from "./pbe.js";
import { Pkcs12Id } from "./pkcs12-read.js";

export interface Pkcs12Options extends Protection {
  readonly key: KeyObject;
  /** The key's certificate first, then its chain. */
  readonly certificates: readonly Certificate[];
  /** What Java calls the alias. */
  readonly friendlyName?: string;
}

/**
 * A PKCS#12 file (RFC 7292), laid out as OpenSSL does it: the encrypted certificates, then the shrouded key. node-forge's
 * own writer takes only RSA keys and certificates, and always uses SHA-1 for the MAC.
 */
export function createPkcs12(options: Pkcs12Options): Buffer {
  const { key, certificates, friendlyName } = options;
  assertKeyMatches(key, certificates[0]);
  // Java and Windows pair the key with its certificate by these attributes.
  const attributes = set(
    sequence(oid(Pkcs12Id.localKeyId), set(octetString(keyIdentifier(spkiOf(key))))),
    ...(friendlyName ? [sequence(oid(Pkcs12Id.friendlyName), set(bmpString(friendlyName)))] : []),
  );

  const certificateBags = certificates.map(({ der }, index) =>
    typed(Pkcs12Id.certBag, typed(Pkcs12Id.x509Certificate, octetString(der)), index === 0 ? attributes : undefined),
  );
  const sealed = encrypt(sequence(...certificateBags), options);
  const sealedInfo = sequence(oid(Pkcs12Id.data), sealed.algorithm, element(primitive(0), [sealed.ciphertext]));

  const shrouded = encrypt(key.export({ type: "pkcs8", format: "der" }), options);
  const keyBag = typed(
    Pkcs12Id.shroudedKeyBag,
    sequence(shrouded.algorithm, octetString(shrouded.ciphertext)),
    attributes,
  );

  const content = sequence(
    typed(Pkcs12Id.encryptedData, sequence(integer(0), sealedInfo)),
    typed(Pkcs12Id.data, octetString(sequence(keyBag))),
  );
  return sequence(integer(3), typed(Pkcs12Id.data, octetString(content)), createMacData(content, options));
}

function typed(id: string, value: Buffer, attributes?: Buffer): Buffer {
  return sequence(oid(id), explicit(0, value), attributes);
}

function bmpString(value: string): Buffer {
  return element(Tag.bmpString, [Buffer.from(value, "utf16le").swap16()]);
}
