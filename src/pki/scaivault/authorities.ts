import { CertwrightError } from "../../errors/index.js";
import { reconciled } from "../../services/hosted/faults.js";
import type { ScaiVaultClient } from "../../services/scaivault/client.js";
import type { Reply } from "../../services/scaivault/session.js";
import type { Context } from "../../support/context.js";
import { quote } from "../../support/text.js";
import { type Certificate, parseCertificate } from "../../x509/certificate.js";
import type { RevocationReason } from "../../x509/reasons.js";
import type { AuthorityCertificate, KeyJob, Signer } from "../backend.js";
import { daysUnder } from "../hosted.js";
import { remoteName } from "../remote-name.js";
import { keyShapeOf } from "./limits.js";

type Ca = Reply<"ca">;

/** ScaiVault's CAs. Each has one key and one certificate for life, so every generation of ours is another of them. */
export class ScaiVaultAuthorities {
  readonly #cas: ScaiVaultClient["cas"];
  readonly #context: Context;

  constructor({ cas }: ScaiVaultClient, context: Context) {
    this.#cas = cas;
    this.#context = context;
  }

  async create({
    template,
    ticket,
    renews,
    parent,
  }: KeyJob & { readonly parent: Signer | undefined }): Promise<AuthorityCertificate> {
    const {
      subject: { commonName = "" },
      keyType,
      lifetimeMs,
    } = template;
    if (renews)
      this.#context.report("warning", `ScaiVault cannot renew ${quote(commonName)} with its key, so it gets a new one`);
    // The ticket is durable, so a CA that an earlier run made is found by this name.
    const name = `${remoteName(commonName)}-${ticket.id.slice(-12)}`;
    const fields = {
      name,
      common_name: commonName,
      ca_type: parent ? "intermediate" : "root",
      parent_ca_id: parent?.handle.id,
      validity_days: daysUnder(parent, lifetimeMs, this.#context.now().getTime()),
      ...keyShapeOf(keyType),
    } as const;
    const search = async (): Promise<Ca | undefined> => (await this.#cas.list()).find((ca) => ca.name === name);
    const { id } = (await search()) ?? (await reconciled(() => this.#cas.create(fields), search));
    return { handle: { key: id, id }, certificate: await this.#certificateOf(id), chain: [] };
  }

  async adopt(id: string): Promise<AuthorityCertificate> {
    let ca = await this.get(id);
    if (!ca.is_active) {
      throw new CertwrightError("PKI_AUTHORITY_UNUSABLE", `the CA ${quote(id)} is not active in ScaiVault`, {
        remedy: "Adopt one that can issue.",
        path: ["existing"],
      });
    }
    const above: string[] = [];
    for (; ca.parent_ca_id && !above.includes(ca.parent_ca_id); ca = await this.get(ca.parent_ca_id))
      above.push(ca.parent_ca_id);
    return {
      handle: { key: id, id },
      certificate: await this.#certificateOf(id),
      chain: await Promise.all(above.map((each) => this.#certificateOf(each))),
    };
  }

  async get(id: string): Promise<Ca> {
    const ca = await this.#cas.get(id);
    if (ca) return ca;
    throw new CertwrightError("PKI_REMOTE_MISSING", `ScaiVault has no CA ${quote(id)}`, {
      remedy: "Check the id and the tenant.",
    });
  }

  /** The id of the CA that has this certificate. */
  async idOf({ commonName, fingerprint }: Certificate): Promise<string | undefined> {
    for (const { id } of (await this.#cas.list()).filter((ca) => ca.common_name === commonName)) {
      if ((await this.#certificateOf(id)).fingerprint === fingerprint) return id;
    }
    return undefined;
  }

  /** ScaiVault revokes all that the CA has issued along with it. Safe to repeat. */
  async revoke(id: string, reason: RevocationReason): Promise<void> {
    if ((await this.get(id)).is_active) await this.#cas.revoke(id, reason);
    await this.#cas.rebuildCrl(id);
  }

  async #certificateOf(id: string): Promise<Certificate> {
    return parseCertificate(await this.#cas.certificatePem(id));
  }
}
