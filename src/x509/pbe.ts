/**
 * Password-based encryption as PKCS#8 and PKCS#12 use it: RFC 8018's PBES2, and the older schemes of RFC 7292 appendix C.
 *
 * This file only reads and writes their parameters, and bounds the work that a file may ask for. Every cipher, MAC and key
 * derivation is node:crypto's or, where that has none, node-forge's.
 */
import { createCipheriv, createDecipheriv, createHmac, pbkdf2Sync, randomBytes, scryptSync } from "node:crypto";
import type { CertwrightError } from "../errors/index.js";
import { decode, type Element, type Fields, Malformed, OverLimit, Tag } from "./der.js";
import { integer, NULL, octetString, oid, sequence } from "./der-write.js";
import { decryptRc2, derivePkcs12, type Pkcs12Derivation } from "./forge.js";
import { HASH_OIDS, hashOf } from "./hash.js";
import { LIMITS } from "./limits.js";
import { passphraseError, type ReadOptions, unsupported } from "./source.js";

const PBES2 = "1.2.840.113549.1.5.13";
const PBMAC1 = "1.2.840.113549.1.5.14";
const PBKDF2 = "1.2.840.113549.1.5.12";
const SCRYPT = "1.3.6.1.4.1.11591.4.11";
const HMAC_SHA256 = "1.2.840.113549.2.9";
const AES_256_CBC = "2.16.840.1.101.3.4.1.42";
const PKCS12_3DES = "1.2.840.113549.1.12.1.3";

const HMACS: Readonly<Record<string, string>> = {
  "1.2.840.113549.2.7": "sha1",
  "1.2.840.113549.2.8": "sha224",
  [HMAC_SHA256]: "sha256",
  "1.2.840.113549.2.10": "sha384",
  "1.2.840.113549.2.11": "sha512",
};

type Ciphers = Readonly<Record<string, readonly [name: string, keyLength: number]>>;

const PBES2_CIPHERS: Ciphers = {
  "2.16.840.1.101.3.4.1.2": ["aes-128-cbc", 16],
  "2.16.840.1.101.3.4.1.22": ["aes-192-cbc", 24],
  [AES_256_CBC]: ["aes-256-cbc", 32],
  "1.2.840.113549.3.7": ["des-ede3-cbc", 24],
};

const PKCS12_CIPHERS: Ciphers = {
  [PKCS12_3DES]: ["des-ede3-cbc", 24],
  "1.2.840.113549.1.12.1.4": ["des-ede-cbc", 16],
  "1.2.840.113549.1.12.1.5": ["rc2", 16],
  "1.2.840.113549.1.12.1.6": ["rc2", 5],
};

/** Opens the encrypted parts of one input, within one allowance of key-derivation work. */
export class Decryptor {
  readonly #options: ReadOptions;
  #passphrase: string | null;
  #iterations = 0;

  constructor(options: ReadOptions) {
    this.#options = options;
    this.#passphrase = options.passphrase ?? "";
  }

  /** The SEQUENCE that `data` decrypts to. */
  decrypt(algorithm: Element, data: Buffer, what: string): Element {
    const fields = algorithm.fields();
    const [id, parameters] = [fields.next().oid(), fields.next(Tag.sequence).fields()];
    const { cipher, key, iv } = id === PBES2 ? this.#pbes2(parameters) : this.#pkcs12Scheme(id, parameters);
    try {
      const plain = cipher === "rc2" ? decryptRc2(key, iv, data) : decipher(cipher, key, iv, data);
      // One wrong passphrase in 256 yields valid padding, so the structure decides.
      return decode(plain ?? Buffer.alloc(0));
    } catch {
      throw passphraseError(what, this.#options);
    }
  }

  /** Checks the MacData of a PKCS#12 file, which also settles the passphrase for its parts. */
  checkMac(macData: Element, content: Buffer): void {
    const fields = macData.fields();
    const digestInfo = fields.next(Tag.sequence).fields();
    const [algorithm, expected] = [digestInfo.next(Tag.sequence), digestInfo.next(Tag.octetString).content];
    const mac = algorithm.inner().oid() === PBMAC1 ? this.#pbmac1(algorithm) : this.#classicMac(algorithm, fields);
    const passphrase = [...new Set([this.#passphrase, "", null])].find((one) => mac(one, content).equals(expected));
    if (passphrase === undefined) throw passphraseError("the PKCS#12 data", this.#options);
    this.#passphrase = passphrase;
  }

  #classicMac(algorithm: Element, fields: Fields): Mac {
    const hash = hashOf(algorithm);
    if (hash === undefined || hash === "sha224") throw this.#unknown(algorithm.inner().oid());
    const salt = readSalt(fields);
    const iterations = this.#spend(fields.optional(Tag.integer)?.number() ?? 1);
    return (passphrase, content) => classicMac({ passphrase, salt, iterations, hash }, content);
  }

  /** RFC 9579. */
  #pbmac1(algorithm: Element): Mac {
    const fields = algorithm.fields();
    fields.next(Tag.oid);
    const parameters = fields.next(Tag.sequence).fields();
    const derive = this.#keyDerivation(parameters.next(Tag.sequence).fields());
    const hash = this.#lookUp(HMACS, parameters.next(Tag.sequence).inner().oid());
    return (passphrase, content) => createHmac(hash, derive(passphrase)).update(content).digest();
  }

  #pbes2(parameters: Fields): CipherSetup {
    const derive = this.#keyDerivation(parameters.next(Tag.sequence).fields());
    const scheme = parameters.next(Tag.sequence).fields();
    const [cipher, keyLength] = this.#lookUp(PBES2_CIPHERS, scheme.next().oid());
    return { cipher, iv: scheme.next(Tag.octetString).content, key: derive(this.#passphrase, keyLength) };
  }

  #keyDerivation(algorithm: Fields): (passphrase: string | null, length?: number) => Buffer {
    const id = algorithm.next().oid();
    if (id !== PBKDF2 && id !== SCRYPT) throw this.#unknown(id);
    const parameters = algorithm.next(Tag.sequence).fields();
    const salt = readSalt(parameters);
    const count = (): number => parameters.next(Tag.integer).number();
    if (id === SCRYPT) {
      // RFC 7914 §7. Each unit of work also takes 128 bytes of memory, so it counts four times.
      const cost = { N: count(), r: count(), p: count(), maxmem: 64 * LIMITS.kdfIterations };
      this.#spend(4 * cost.N * cost.r * cost.p);
      return (passphrase, length = 32) => scryptSync(passphrase ?? "", salt, length, cost);
    }
    const iterations = this.#spend(count());
    const statedLength = Math.min(parameters.optional(Tag.integer)?.number() ?? 32, 64);
    const prf = parameters.optional(Tag.sequence);
    const hash = prf ? this.#lookUp(HMACS, prf.inner().oid()) : "sha1";
    return (passphrase, length = statedLength) => pbkdf2Sync(passphrase ?? "", salt, iterations, length, hash);
  }

  #pkcs12Scheme(id: string, parameters: Fields): CipherSetup {
    const [cipher, keyLength] = this.#lookUp(PKCS12_CIPHERS, id);
    const salt = readSalt(parameters);
    const iterations = this.#spend(parameters.next(Tag.integer).number());
    return pkcs12Setup(cipher, keyLength, { passphrase: this.#passphrase, salt, iterations, hash: "sha1" });
  }

  #spend(iterations: number): number {
    if (iterations === 0) throw new Malformed("its iteration count is zero");
    this.#iterations += iterations;
    if (this.#iterations <= LIMITS.kdfIterations) return iterations;
    throw new OverLimit(`asks for more than ${LIMITS.kdfIterations} rounds of key derivation`);
  }

  #lookUp<T>(table: Readonly<Record<string, T>>, id: string): T {
    const found = table[id];
    if (found === undefined) throw this.#unknown(id);
    return found;
  }

  #unknown(id: string): CertwrightError {
    return unsupportedEncryption(id, this.#options);
  }
}

type Mac = (passphrase: string | null, content: Buffer) => Buffer;

interface CipherSetup {
  readonly cipher: string;
  readonly key: Buffer;
  readonly iv: Buffer;
}

export function unsupportedEncryption(scheme: string, options: ReadOptions): CertwrightError {
  return unsupported(
    options,
    `is protected with an obsolete or unknown algorithm (${scheme})`,
    'Encrypt it again with AES, for a key with "openssl pkcs8 -topk8 -provider legacy -provider default".',
  );
}

function readSalt(fields: Fields): Buffer {
  const { content } = fields.next(Tag.octetString);
  if (content.length > LIMITS.saltBytes) throw new OverLimit(`has a salt of more than ${LIMITS.saltBytes} bytes`);
  return content;
}

function decipher(name: string, key: Buffer, iv: Buffer, data: Buffer): Buffer {
  const cipher = createDecipheriv(name, key, iv);
  return Buffer.concat([cipher.update(data), cipher.final()]);
}

function pkcs12Setup(cipher: string, keyLength: number, derivation: Pkcs12Derivation): CipherSetup {
  return { cipher, key: derivePkcs12("key", derivation, keyLength), iv: derivePkcs12("iv", derivation, 8) };
}

function classicMac(derivation: Pkcs12Derivation, content: Buffer): Buffer {
  return createHmac(derivation.hash, derivePkcs12("mac", derivation)).update(content).digest();
}

export interface Protection {
  readonly passphrase: string;
  /** 3DES and SHA-1 instead of AES-256 and SHA-256, for Java before 8u301, Windows Server 2016 and older macOS. */
  readonly legacy?: boolean;
}

/**
 * Java's default. The MAC lets a guess be checked at this cost whatever the ciphers use, and Windows refuses files with
 * very high counts, so the strength has to come from the passphrase.
 */
const ITERATIONS = 10_000;

/** The AlgorithmIdentifier and the ciphertext. */
export function encrypt(data: Buffer, { passphrase, legacy }: Protection): { algorithm: Buffer; ciphertext: Buffer } {
  const salt = randomBytes(16);
  const work = [octetString(salt), integer(ITERATIONS)];
  const { cipher, key, iv } = legacy
    ? pkcs12Setup("des-ede3-cbc", 24, { passphrase, salt, iterations: ITERATIONS, hash: "sha1" })
    : { cipher: "aes-256-cbc", key: pbkdf2Sync(passphrase, salt, ITERATIONS, 32, "sha256"), iv: randomBytes(16) };
  const derivation = sequence(oid(PBKDF2), sequence(...work, sequence(oid(HMAC_SHA256), NULL)));
  const algorithm = legacy
    ? sequence(oid(PKCS12_3DES), sequence(...work))
    : sequence(oid(PBES2), sequence(derivation, sequence(oid(AES_256_CBC), octetString(iv))));
  const encryptor = createCipheriv(cipher, key, iv);
  return { algorithm, ciphertext: Buffer.concat([encryptor.update(data), encryptor.final()]) };
}

/** RFC 7292 §4, MacData. */
export function createMacData(content: Buffer, { passphrase, legacy }: Protection): Buffer {
  const [hash, salt] = [legacy ? "sha1" : "sha256", randomBytes(16)] as const;
  const mac = classicMac({ passphrase, salt, iterations: ITERATIONS, hash }, content);
  const digestInfo = sequence(sequence(oid(HASH_OIDS[hash]), NULL), octetString(mac));
  return sequence(digestInfo, octetString(salt), integer(ITERATIONS));
}
