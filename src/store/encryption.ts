import { CertwrightError } from "../errors/index.js";
import type { Json, JsonObject } from "../support/json.js";
import { quote } from "../support/text.js";
import { damaged, type Place } from "./errors.js";
import type { Identity, IdentityRecord } from "./identity.js";
import type { Cipher } from "./shelf.js";

interface EncryptionOptions {
  readonly url: string;
  readonly identity: IdentityRecord;
  /** Asked only when a secret is read or written, so that a plan needs no passphrase. */
  readonly passphrase: () => Promise<string | undefined>;
}

/** Encrypts the secrets shelf of a store that has a keyring. The cryptography is loaded only then. */
export class Encryption implements Cipher {
  readonly #options: EncryptionOptions;
  #opened: { keyring: string; dataKey: Promise<Uint8Array> } | undefined;

  constructor(options: EncryptionOptions) {
    this.#options = options;
  }

  /** The keyring for a new store, which has one if a passphrase is set. */
  async newKeyring(): Promise<JsonObject | undefined> {
    const passphrase = await this.#options.passphrase();
    return passphrase === undefined ? undefined : (await import("./keyring.js")).createKeyring(passphrase);
  }

  async encrypt(value: Json, { key }: Place, { keyring }: Identity): Promise<JsonObject> {
    if (keyring !== undefined) {
      const { encryptEntry } = await import("./keyring.js");
      return { jwe: await encryptEntry(JSON.stringify(value), key.join("/"), await this.dataKey(keyring)) };
    }
    if ((await this.#options.passphrase()) === undefined) return { value };
    // Writing in the clear would betray the setting. Encrypting unasked would let a stray variable lock a team out.
    throw new CertwrightError(
      "STORE_NOT_ENCRYPTED",
      `CERTWRIGHT_PASSPHRASE is set, but the store ${quote(this.#options.url)} is not encrypted`,
      { remedy: 'Encrypt it with "certwright store encrypt", or unset the variable.' },
    );
  }

  async decrypt(jwe: string, place: Place): Promise<Json> {
    const keyring = (await this.#options.identity.read())?.keyring;
    if (keyring === undefined)
      throw damaged(place, "is encrypted, but the store has no keyring", "Restore store.json.");
    const { decryptEntry } = await import("./keyring.js");
    const text = await decryptEntry(jwe, place.key.join("/"), await this.dataKey(keyring));
    if (text === undefined) throw damaged(place, "was altered, or belongs to another entry or store");
    return JSON.parse(text) as Json;
  }

  dataKey(keyring: JsonObject): Promise<Uint8Array> {
    const text = JSON.stringify(keyring);
    if (this.#opened?.keyring !== text) {
      this.#opened = { keyring: text, dataKey: this.#open(keyring) };
      this.#opened.dataKey.catch(() => (this.#opened = undefined));
    }
    return this.#opened.dataKey;
  }

  async #open(keyring: JsonObject): Promise<Uint8Array> {
    const { url } = this.#options;
    const passphrase = await this.#options.passphrase();
    if (passphrase === undefined) {
      throw new CertwrightError("STORE_PASSPHRASE_MISSING", `the keys in the store ${quote(url)} are encrypted`, {
        remedy: "Set CERTWRIGHT_PASSPHRASE, or CERTWRIGHT_PASSPHRASE_FILE. Plans and status work without it.",
      });
    }
    return (await import("./keyring.js")).openKeyring(keyring, passphrase, url);
  }
}
