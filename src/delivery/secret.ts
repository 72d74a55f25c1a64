import { randomBytes } from "node:crypto";
import { CertwrightError, invalidInput } from "../errors/index.js";
import { CURRENT_STAGE, SecretsManager } from "../services/aws/secrets-manager.js";
import { ScaiVaultClient } from "../services/scaivault/client.js";
import { VaultClient } from "../services/vault/client.js";
import { Kv } from "../services/vault/kv.js";
import type { Context } from "../support/context.js";
import { quote } from "../support/text.js";
import { digestOf, expectationOf, fullChainOf, keyPemOf, pkcs12Of } from "./content.js";
import type { Delivery, ExpectedDelivery, SecretDestination } from "./destination.js";

type Content = { readonly pem: Record<string, string> } | { readonly pkcs12: Uint8Array };

/** A merge keeps the fields that others put in a Vault secret. Ours are cleared, or one could keep an old key. */
const NO_FIELDS = { certificate: null, chain: null, full_chain: null, private_key: null, pkcs12: null };

/** A secret that remembers, outside its value, the digest of what was put in it. */
interface Target {
  write(content: Content, digest: string): Promise<void>;
  holds(digest: string): Promise<boolean>;
}

export async function deliverSecret(
  destination: SecretDestination,
  delivery: Delivery,
  context: Context,
): Promise<void> {
  const { url, format, pkcs12Password } = destination;
  const content =
    format === "pkcs12" ? { pkcs12: await pkcs12Of(delivery, pkcs12Password, context) } : { pem: pemFields(delivery) };
  await (await openTarget(url, context)).write(content, digestOf(expectationOf(delivery), format));
}

export async function isSecretDelivered(
  { url, format }: SecretDestination,
  expected: ExpectedDelivery,
  context: Context,
): Promise<boolean> {
  return (await openTarget(url, context)).holds(digestOf(expected, format));
}

function pemFields(delivery: Delivery): Record<string, string> {
  return {
    certificate: delivery.certificatePem,
    chain: delivery.chainPem,
    full_chain: fullChainOf(delivery),
    ...(delivery.key && { private_key: keyPemOf(delivery) }),
  };
}

async function openTarget(url: string, context: Context): Promise<Target> {
  const [, scheme, location = ""] = /^(vault|awssm|scaivault):(.+)$/.exec(url) ?? [];
  if (scheme === "vault") return vaultTarget(await Kv.open(new VaultClient({}, context), location), url);
  if (scheme === "awssm") return awsTarget(await SecretsManager.open(context), location);
  if (scheme === "scaivault") return scaiVaultTarget(new ScaiVaultClient({}, context), location);
  throw invalidInput(`${quote(url)} does not name a secret`, "Write vault:MOUNT/PATH, awssm:NAME or scaivault:PATH.");
}

function vaultTarget(kv: Kv, url: string): Target {
  return {
    async write(content, digest) {
      const before = await kv.metadata([]);
      const fields = "pem" in content ? content.pem : { pkcs12: Buffer.from(content.pkcs12).toString("base64") };
      const merge = before?.isDeleted === false;
      const written = await kv.write([], merge ? { ...NO_FIELDS, ...fields } : fields, {
        cas: before?.number ?? 0,
        merge,
      });
      if (written === undefined) {
        throw new CertwrightError("DELIVERY_FAILED", `${quote(url)} was changed while it was being written`, {
          remedy: "Run again. If this keeps happening, something else writes to that secret too.",
        });
      }
      await kv.setCustomMetadata([], { ...before?.custom, certwright: `${written.number}:${digest}` });
    },
    async holds(digest) {
      const metadata = await kv.metadata([]);
      return metadata?.isDeleted === false && metadata.custom.certwright === `${metadata.number}:${digest}`;
    },
  };
}

function awsTarget(secrets: SecretsManager, name: string): Target {
  return {
    async write(content, digest) {
      const value = "pem" in content ? { SecretString: JSON.stringify(content.pem) } : { SecretBinary: content.pkcs12 };
      // The id of the version carries the digest. Its random end lets the same certificate be delivered again.
      const version = `${digest}-${randomBytes(8).toString("hex")}`;
      const before = await secrets.describe(name);
      if (before === undefined)
        return secrets.create(name, version, value, "A certificate that Certwright keeps valid.");
      if (before.isDeleted) await secrets.restore(name);
      return secrets.addVersion(name, version, value, CURRENT_STAGE);
    },
    async holds(digest) {
      const secret = await secrets.describe(name);
      return secret?.isDeleted === false && (secret.currentVersion?.startsWith(`${digest}-`) ?? false);
    },
  };
}

function scaiVaultTarget({ secrets }: ScaiVaultClient, path: string): Target {
  // A tag can outlast the value that it came with, so it names the version too.
  const tagOf = (version: number, digest: string): string => `certwright-${version}-${digest}`;
  return {
    async write(content, digest) {
      const { version = 0, tags = [] } = (await secrets.describe(path)) ?? {};
      const metadata = { tags: [...tags.filter((tag) => !/^certwright-\d+-/.test(tag)), tagOf(version + 1, digest)] };
      const data =
        "pem" in content
          ? { cert_pem: content.pem.certificate, chain_pem: content.pem.chain, key_pem: content.pem.private_key }
          : { pkcs12: Buffer.from(content.pkcs12).toString("base64") };
      await secrets.put(path, { data, secret_type: "certificate", metadata });
    },
    async holds(digest) {
      const secret = await secrets.describe(path);
      return secret?.tags.includes(tagOf(secret.version, digest)) ?? false;
    },
  };
}
