// Other tools' files, made here from their documented layouts. The integration tests use the real tools where they run.
import type { KeyObject } from "node:crypto";
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import type { Issuer, SignCertificateOptions } from "../../src/x509/issue.js";
import { generateKey, privateKeyToPem } from "../../src/x509/keys.js";
import { tempDir, writeFiles } from "../rig/temp.js";
import { makeCa, makeLeaf } from "./certificates.js";

export const DIRECTORY = "https://ca.test/acme/directory";
export const ACCOUNT_URL = "https://ca.test/acme/acct/7";
const CERTIFICATE_URL = "https://ca.test/acme/cert/1";
export const DNS_TOKEN = "cloudflare-token-5f1d9c0b7e";

/** An ACME account and one of its certificates. */
export interface Site {
  readonly accountKey: KeyObject;
  readonly root: Issuer;
  readonly intermediate: Issuer;
  readonly leaf: Issuer;
}

export async function makeSite(options: Partial<SignCertificateOptions> = {}): Promise<Site> {
  const root = await makeCa("Test Root");
  const intermediate = await makeCa("Test Intermediate", root);
  const leaf = await makeLeaf(intermediate, { names: ["example.com", "www.example.com"], ...options });
  return { accountKey: await generateKey("P-384"), root, intermediate, leaf };
}

export const pemOf = (...items: (Issuer | KeyObject)[]) =>
  items.map((item) => ("certificate" in item ? item.certificate.pem : privateKeyToPem(item))).join("");
const base64 = (text: string | Buffer) => Buffer.from(text).toString("base64");
const json = (value: unknown) => `${JSON.stringify(value, null, 2)}\n`;

export type Files = Record<string, string | Uint8Array>;

export function folderWith(files: Files): string {
  const folder = tempDir("source");
  writeFiles(folder, files);
  return folder;
}

const CERTBOT_KINDS = ["cert", "chain", "fullchain", "privkey"];

/** Without live/, which `linkLive` adds. */
export function certbotFiles(
  { accountKey, intermediate, leaf }: Site,
  {
    name = "example.com",
    version = 1,
    params = "authenticator = webroot\nwebroot_path = /srv/www,\n[[webroot_map]]\nexample.com = /srv/www",
  } = {},
): Files {
  return {
    "accounts/ca.test/acme/directory/0a1b/private_key.json": JSON.stringify(accountKey.export({ format: "jwk" })),
    "accounts/ca.test/acme/directory/0a1b/regr.json": json({ body: {}, uri: ACCOUNT_URL }),
    [`archive/${name}/cert${version}.pem`]: pemOf(leaf),
    [`archive/${name}/chain${version}.pem`]: pemOf(intermediate),
    [`archive/${name}/fullchain${version}.pem`]: pemOf(leaf, intermediate),
    [`archive/${name}/privkey${version}.pem`]: pemOf(leaf.key),
    [`renewal/${name}.conf`]: [
      "renew_before_expiry = 20 days",
      `archive_dir = /etc/letsencrypt/archive/${name}`,
      ...CERTBOT_KINDS.map((kind) => `${kind} = /etc/letsencrypt/live/${name}/${kind}.pem`),
      "# Options used in the renewal process",
      "[renewalparams]",
      "account = 0a1b",
      `server = ${DIRECTORY}`,
      "preferred_chain = Test Root",
      `${params}\n`,
    ].join("\n"),
  };
}

export function linkLive(folder: string, { name = "example.com", version = 1, archive = "../../archive" } = {}): void {
  mkdirSync(join(folder, "live", name), { recursive: true });
  for (const kind of CERTBOT_KINDS)
    symlinkSync(`${archive}/${name}/${kind}${version}.pem`, join(folder, "live", name, `${kind}.pem`));
}

export function lego5Files({ accountKey, intermediate, leaf }: Site): Files {
  const registration = { status: "valid", contact: ["mailto:ops@example.com"], accountURL: ACCOUNT_URL };
  return {
    "accounts/ca.test/main/account.json": json({ id: "main", keyType: "EC384", server: DIRECTORY, registration }),
    "accounts/ca.test/main/main.key": pemOf(accountKey),
    "certificates/shop.crt": pemOf(leaf, intermediate),
    "certificates/shop.issuer.crt": pemOf(intermediate),
    "certificates/shop.key": pemOf(leaf.key),
    "certificates/shop.json": json({
      id: "shop",
      preferredChain: "Test Root",
      profile: "tlsserver",
      certUrl: CERTIFICATE_URL,
    }),
    ".lego.bck.yaml": stringify({
      challenges: { zone: { dns: { provider: "pdns", resolvers: ["192.0.2.53:53"], propagation: { wait: "1m30s" } } } },
      certificates: {
        shop: { account: "main", challenge: "zone", renew: { days: 20, reuseKey: true, ari: { disable: true } } },
      },
    }),
  };
}

export function acmeShFiles({ accountKey, intermediate, leaf }: Site): Files {
  const encoded = (text: string) => `'__ACME_BASE64__START_${base64(text)}__ACME_BASE64__END_'`;
  return {
    "account.conf": `#LOG_LEVEL=1\nSAVED_CF_Token='${DNS_TOKEN}'\nUSER_PATH='/usr/bin:/bin'\n`,
    "ca/ca.test/acme/directory/account.key": pemOf(accountKey),
    "ca/ca.test/acme/directory/account.json": json({ contact: ["mailto:ops@example.com"], status: "valid" }),
    "ca/ca.test/acme/directory/ca.conf": `ACCOUNT_URL='${ACCOUNT_URL}'\n`,
    "example.com_ecc/example.com.cer": pemOf(leaf),
    "example.com_ecc/ca.cer": `\n${pemOf(intermediate)}`,
    "example.com_ecc/fullchain.cer": pemOf(leaf, intermediate),
    "example.com_ecc/example.com.key": pemOf(leaf.key),
    "example.com_ecc/example.com.conf": [
      "Le_Domain='example.com'",
      "Le_Webroot='dns_cf'",
      "Le_PreHook=''",
      `Le_ReloadCmd=${encoded("systemctl reload nginx")}`,
      `Le_Preferred_Chain=${encoded("Test Root")}`,
      `Le_API='${DIRECTORY}'`,
      `Le_LinkCert='${CERTIFICATE_URL}'`,
      "Le_RenewalDays='45'\n",
    ].join("\n"),
  };
}

export function caddyFiles({ accountKey, intermediate, leaf }: Site): Files {
  const [user, site] = [
    "acme/ca.test-acme-directory/users/ops@example.com/ops",
    "certificates/ca.test-acme-directory/example.com/example.com",
  ];
  return {
    [`${user}.json`]: json({ status: "valid", contact: ["mailto:ops@example.com"], location: ACCOUNT_URL }),
    [`${user}.key`]: pemOf(accountKey),
    [`${site}.crt`]: pemOf(leaf, intermediate),
    [`${site}.key`]: pemOf(leaf.key),
    [`${site}.json`]: json({
      sans: ["example.com"],
      issuer_data: { url: CERTIFICATE_URL, ca: DIRECTORY, account: ACCOUNT_URL },
    }),
  };
}

export function traefikFile({ accountKey, intermediate, leaf }: Site, accountUrl = ACCOUNT_URL): string {
  const Account = {
    Email: "ops@example.com",
    Registration: { body: { status: "valid", contact: ["mailto:ops@example.com"] }, uri: accountUrl },
    PrivateKey: base64(
      accountKey.export({ format: "der", type: accountKey.asymmetricKeyType === "rsa" ? "pkcs1" : "sec1" }),
    ),
  };
  const entry = {
    domain: { main: "example.com" },
    certificate: base64(pemOf(leaf, intermediate)),
    key: base64(pemOf(leaf.key)),
    Store: "default",
  };
  return json({ public: { Account, Certificates: [entry] }, unused: { Account: null, Certificates: null } });
}

export function secretOf({ intermediate, leaf, root }: Site, name = "shop-tls") {
  const data = {
    "tls.crt": base64(pemOf(leaf, intermediate)),
    "tls.key": base64(pemOf(leaf.key)),
    "ca.crt": base64(pemOf(root)),
  };
  return { apiVersion: "v1", kind: "Secret", type: "kubernetes.io/tls", metadata: { name, namespace: "shop" }, data };
}

/** A Secret with the cert-manager objects that made it. */
export function kubernetesFile(site: Site): string {
  const acme = {
    server: DIRECTORY,
    email: "ops@example.com",
    privateKeySecretRef: { name: "account" },
    solvers: [{ http01: {} }],
  };
  const spec = {
    secretName: "shop-tls",
    renewBefore: "480h0m0s",
    issuerRef: { kind: "ClusterIssuer", name: "public" },
  };
  return [
    secretOf(site),
    {
      kind: "Secret",
      metadata: { name: "account", namespace: "cert-manager" },
      stringData: { "tls.key": pemOf(site.accountKey) },
    },
    { kind: "ClusterIssuer", metadata: { name: "public" }, spec: { acme }, status: { acme: { uri: ACCOUNT_URL } } },
    { kind: "Certificate", metadata: { name: "shop", namespace: "shop" }, spec },
  ]
    .map((object) => stringify(object, { lineWidth: 0 }))
    .join("---\n");
}

export interface StateInstance {
  readonly type: string;
  readonly name: string;
  readonly module?: string;
  readonly key?: string | number;
  readonly attributes: Record<string, unknown>;
}

export const registrationOf = ({ accountKey }: Site, url = ACCOUNT_URL): StateInstance => ({
  type: "acme_registration",
  name: "main",
  attributes: {
    account_key_pem: pemOf(accountKey),
    account_key_algorithm: "RSA",
    email_address: "ops@example.com",
    registration_url: url,
  },
});

export const acmeCertificateOf = (
  { accountKey, intermediate, leaf }: Site,
  attributes: Record<string, unknown> = {},
): StateInstance => ({
  type: "acme_certificate",
  name: "site",
  attributes: {
    account_key_pem: pemOf(accountKey),
    certificate_pem: pemOf(leaf),
    issuer_pem: pemOf(intermediate),
    private_key_pem: pemOf(leaf.key),
    certificate_request_pem: null,
    certificate_url: CERTIFICATE_URL,
    certificate_serial: BigInt(`0x${leaf.certificate.serial}`).toString(),
    min_days_remaining: 20,
    preferred_chain: "Test Root",
    dns_challenge: [{ provider: "cloudflare", config: { CF_DNS_API_TOKEN: DNS_TOKEN, CLOUDFLARE_TTL: "120" } }],
    http_challenge: [],
    ...attributes,
  },
});

export function terraformState(instances: readonly StateInstance[]): string {
  const resources = instances.map(({ type, name, module, key, attributes }) => ({
    module,
    mode: "managed",
    type,
    name,
    provider: `provider["registry.terraform.io/${type.startsWith("acme") ? "vancluever/acme" : "hashicorp/tls"}"]`,
    instances: [{ index_key: key, schema_version: 0, attributes }],
  }));
  return json({ version: 4, terraform_version: "1.11.4", serial: 1, lineage: "5e0f", outputs: {}, resources });
}

/** The same resources as the Pulumi bridge names them. */
export function pulumiExport(
  instances: readonly StateInstance[],
  { encrypted = false, directory = DIRECTORY } = {},
): string {
  const camel = (name: string) => name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
  const secret = (value: unknown) => ({
    "4dabf18193072939515e22adb298388d": "1b47061264138c4ac30d75fd1eb44270",
    ...(encrypted ? { ciphertext: "v1:AAAA:BBBB" } : { plaintext: JSON.stringify(value) }),
  });
  const provider = {
    urn: "urn:pulumi:prod::shop::pulumi:providers:acme::default",
    id: "1",
    type: "pulumi:providers:acme",
    inputs: { serverUrl: directory },
  };
  const resources = instances.map(({ type: terraformType, name, attributes }) => {
    const [plugin, member] = [terraformType.split("_", 1)[0]!, camel(terraformType.replace(/^[a-z]+_/, ""))];
    const type = `${plugin}:index/${member}:${camel(`_${member}`)}`;
    const outputs = Object.entries(attributes).map(([field, value]) => [
      field === "dns_challenge" ? "dnsChallenges" : camel(field),
      /key_pem$|dns_challenge/.test(field)
        ? secret(value)
        : field.endsWith("_challenge")
          ? (value as unknown[])[0]
          : value,
    ]);
    return {
      urn: `urn:pulumi:prod::shop::${type}::${name}`,
      type,
      provider: `${provider.urn}::1`,
      outputs: Object.fromEntries(outputs),
    };
  });
  return json({ version: 3, deployment: { manifest: {}, resources: [provider, ...resources] } });
}

/** Every kind of source, with the path to import within its files. */
export function everySource(site: Site): Record<string, { files: Files; path: string }> {
  const resources = [registrationOf(site), acmeCertificateOf(site)];
  const file = (path: string, content: string) => ({ files: { [path]: content }, path });
  return {
    certbot: { files: certbotFiles(site), path: "." },
    lego: { files: lego5Files(site), path: "." },
    "acme.sh": { files: acmeShFiles(site), path: "." },
    caddy: { files: caddyFiles(site), path: "." },
    traefik: file("acme.json", traefikFile(site)),
    terraform: file("terraform.tfstate", terraformState(resources)),
    pulumi: file("stack.json", pulumiExport(resources)),
    kubernetes: file("secret.yaml", kubernetesFile(site)),
    files: {
      files: { "a.pem": pemOf(site.leaf), "b.pem": pemOf(site.root, site.intermediate), "c.pem": pemOf(site.leaf.key) },
      path: ".",
    },
  };
}
