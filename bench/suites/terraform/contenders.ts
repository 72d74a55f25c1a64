// The same work in each provider's own HCL: a new account, then P-256 certificates through dns-01 and RFC 2136.
import { createPrivateKey, type KeyObject } from "node:crypto";
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { LOCAL_MIRROR } from "../../../src/terraform/mirror.js";
import {
  type Bind,
  keysInStore,
  startTerraform,
  tempDir,
  type TerraformProject,
  writeFiles,
} from "../../../test/rig/index.js";

export interface Job {
  /** The names of each certificate. */
  readonly certificates: readonly (readonly string[])[];
  readonly ca: { readonly directory: string; readonly caBundlePath: string; readonly requestsPerSecond?: number };
  readonly bind: Bind;
}

export interface Obtained {
  /** In the order of the job. */
  readonly fullChains: readonly string[];
  readonly keys: readonly KeyObject[];
}

export interface Contender {
  /** A working directory, ready for its first apply. */
  readonly prepare: (job: Job) => Promise<TerraformProject>;
  readonly obtained: (project: TerraformProject) => Obtained;
}

const json = JSON.stringify;

export const certwright: Contender = {
  prepare: ({ certificates, ca, bind }) =>
    startTerraform({
      env: bind.env,
      config: `
        locals { names = ${json(certificates)} }
        resource "certwright_acme_account" "main" {
          name                = "main"
          directory           = ${json(ca.directory)}
          ca_bundle           = ${json(ca.caBundlePath)}
          contacts            = ["admin@example.com"]
          accept_terms        = true
          requests_per_second = ${json(ca.requestsPerSecond ?? null)}
        }
        resource "certwright_dns_provider" "zone" {
          name      = "zone"
          type      = "rfc2136"
          resolvers = [${json(bind.address)}]
        }
        resource "certwright_acme_certificate" "site" {
          count         = length(local.names)
          name          = "site-\${count.index}"
          account       = certwright_acme_account.main.id
          domains       = local.names[count.index]
          dns_providers = [certwright_dns_provider.zone.id]
        }
        output "chains" { value = certwright_acme_certificate.site[*].full_chain_pem }`,
    }),
  obtained: (project) => ({
    fullChains: project.state().outputs.chains as string[],
    keys: keysInStore(project.storeDir),
  }),
};

const PEER_SOURCE = "peers.local/vancluever/acme";

/** terraform-provider-acme. Tuned, it polls DNS and moves to the next name after one second, the least it allows. */
export function acmeProvider(binary: string, { tuned }: { tuned: boolean }): Contender {
  const tuning = tuned ? { RFC2136_POLLING_INTERVAL: "1", RFC2136_SEQUENCE_INTERVAL: "1" } : {};
  return {
    prepare({ certificates, ca, bind }) {
      const dir = tempDir("peer");
      const platform = `${process.platform}_${process.arch.replace("x64", "amd64")}`;
      const folder = join(dir, LOCAL_MIRROR, PEER_SOURCE, "1.0.0", platform);
      mkdirSync(folder, { recursive: true });
      symlinkSync(binary, join(folder, "terraform-provider-acme"));
      const config = `
        terraform {
          required_providers {
            acme = { source = "${PEER_SOURCE}" }
          }
        }
        locals { names = ${json(certificates)} }
        provider "acme" { server_url = ${json(ca.directory)} }
        resource "acme_registration" "main" {
          account_key_ecdsa_curve = "P256"
          email_address           = "admin@example.com"
        }
        resource "acme_certificate" "site" {
          count                        = length(local.names)
          account_key_pem              = acme_registration.main.account_key_pem
          subject_alternative_names    = local.names[count.index]
          key_type                     = "P256"
          recursive_nameservers        = [${json(bind.address)}]
          disable_complete_propagation = true
          dns_challenge {
            provider = "rfc2136"
            config   = ${json({ ...bind.env, ...tuning })}
          }
        }
        output "chains" { value = [for site in acme_certificate.site : "\${site.certificate_pem}\${site.issuer_pem}"] }
        output "keys" {
          value     = acme_certificate.site[*].private_key_pem
          sensitive = true
        }`;
      writeFiles(dir, { "main.tf": config });
      return startTerraform({ dir, install: false, env: { LEGO_CA_CERTIFICATES: ca.caBundlePath } });
    },
    obtained(project) {
      const { chains, keys } = project.state().outputs as Record<"chains" | "keys", string[]>;
      return { fullChains: chains, keys: keys.map((pem) => createPrivateKey(pem)) };
    },
  };
}
