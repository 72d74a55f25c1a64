import type { KeyObject } from "node:crypto";
import type { Certificate } from "../x509/certificate.js";
import { parseCsr } from "../x509/csr.js";
import type { KeyType } from "../x509/key-type.js";
import { describeKey, generateKey } from "../x509/keys.js";
import { assertReason, type RevocationReason } from "../x509/reasons.js";
import { normalizeSerial } from "../x509/serial.js";
import type { Authority } from "./authority.js";
import { anchorsOf } from "./generation.js";
import { issueLeaf, type LeafOrder, type NamedRole, newTicket } from "./issue.js";
import { type ListedCertificate, type ListFilter, listIssued } from "./listing.js";
import { putRole } from "./native-role.js";
import { type Names, requestFor, requestOfCsr } from "./policy/request.js";
import { resolveRole, type Role } from "./policy/role.js";
import { remoteName } from "./remote-name.js";
import { currentCrls, refreshCrls, revoke } from "./revocation.js";

export interface PrivateIssueOptions extends Names {
  /** @default the role's */
  readonly lifetime?: string;
  /** @default a new one */
  readonly key?: KeyObject;
  /** @default the role's, or else "P-256" */
  readonly keyType?: KeyType;
}

export interface PrivateCertificate {
  readonly certificate: Certificate;
  readonly chainPem: string;
  readonly fullChainPem: string;
}

/** Issues under one role. A certificate is durably in the CA's ledger by the time it is returned. */
export interface PrivateRole {
  /** The key is returned, and not stored. */
  issue(options: PrivateIssueOptions): Promise<PrivateCertificate & { readonly key: KeyObject }>;
  /** Only the key and the names are taken from the CSR. */
  sign(csrPem: string, options?: Pick<PrivateIssueOptions, "lifetime">): Promise<PrivateCertificate>;
}

interface Access {
  readonly load: () => Promise<Authority>;
  /** The same, marked as revoked if its parent has revoked it. */
  readonly loadSigning: () => Promise<Authority>;
  readonly renew: (newKey: boolean) => Promise<void>;
}

/** A CA of a `PkiClient`. Every call sees what other processes have done to it. */
export class PrivateAuthority {
  readonly #access: Access;

  /** @internal */
  constructor(access: Access) {
    this.#access = access;
  }

  /** Its certificate, then its issuers up to the root. */
  async chain(): Promise<Certificate[]> {
    return [...(await this.#access.load()).chain()];
  }

  /** Its certificate, then those of its earlier keys that have not expired. */
  async anchorsPem(): Promise<string> {
    const { state, context } = await this.#access.load();
    return anchorsOf(state, context.now());
  }

  /** Whatever `rules` do not allow is refused. In Vault this writes the role of that name. */
  async role(name: string, rules: Partial<Role>): Promise<PrivateRole> {
    const role: NamedRole = { name, remoteName: remoteName(name), rules: resolveRole(rules) };
    await putRole(await this.#access.load(), role);
    return {
      issue: async (options) => {
        const key = options.key ?? (await generateKey(options.keyType ?? role.rules.keyType));
        const request = requestFor(role.rules, { ...options, keyType: describeKey(key) });
        return { ...(await this.#issue({ role, request, subject: { key } })), key };
      },
      sign: async (csrPem, { lifetime } = {}) => {
        const csr = parseCsr(csrPem);
        return this.#issue({ role, request: requestOfCsr(role.rules, csr, lifetime), subject: { csr } });
      },
    };
  }

  /** Returns once the CRL lists it. Throws `PKI_SERIAL_UNKNOWN` if this CA did not issue it. */
  async revoke(serial: string, reason: RevocationReason = "unspecified"): Promise<void> {
    assertReason(reason);
    await revoke(await this.#access.load(), [{ serial: normalizeSerial(serial), reason }]);
  }

  /** The CRL of its present key, then those of its earlier keys. One that is half way to lapsing is signed again first. */
  async crlPems(): Promise<string[]> {
    const authority = await this.#access.load();
    await refreshCrls(authority);
    return currentCrls(authority);
  }

  /** What it has issued, the soonest to expire first. */
  async list(filter?: ListFilter): Promise<ListedCertificate[]> {
    return listIssued(await this.#access.load(), filter);
  }

  /** Gives it a new certificate. What it issued before stays valid and revocable. */
  renew({ newKey = false }: { readonly newKey?: boolean } = {}): Promise<void> {
    return this.#access.renew(newKey);
  }

  async #issue(order: Pick<LeafOrder, "role" | "request" | "subject">): Promise<PrivateCertificate> {
    const authority = await this.#access.loadSigning();
    const ticket = newTicket(authority.context.now());
    const { certificate, chainPem } = await issueLeaf(authority, { ...order, ticket, resumed: false });
    return { certificate, chainPem, fullChainPem: certificate.pem + chainPem };
  }
}
