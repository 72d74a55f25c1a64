import type { KeyObject } from "node:crypto";
import { isCertwrightError } from "../../../errors/index.js";
import { type Ticket, unsupported } from "../../../pki/backend.js";
import { openBackend } from "../../../pki/backends.js";
import type { IssuerReference } from "../../../pki/generation.js";
import { assertIssuable, issueLeaf, newTicket } from "../../../pki/issue.js";
import { lifetimeOf, type Request, requestFor, requestOfCsr } from "../../../pki/policy/request.js";
import type { Role } from "../../../pki/policy/role.js";
import { revocationOf, revoke } from "../../../pki/revocation.js";
import { sameJson } from "../../../support/json.js";
import { parseCsr } from "../../../x509/csr.js";
import { describeKey } from "../../../x509/keys.js";
import type { Issuer } from "../../certificate/issuer.js";
import { certificateLifecycle } from "../../certificate/lifecycle.js";
import type { Scope } from "../../model/lifecycle.js";
import { locationOf } from "../authority/backend-fields.js";
import { certificateAuthority } from "../authority/definition.js";
import { findAuthority, findIssuer, loadIssuer, loadSigningAuthority } from "../authority/open.js";
import { assertWillBeAllowed, loadRole, plannedRole } from "../role/planned.js";
import { inputs, type PkiCertificateSettings } from "./fields.js";

export const issuer: Issuer<PkiCertificateSettings, IssuerReference, Ticket> = {
  async check(settings, scope, existing) {
    const role = await plannedRole(settings.role, scope);
    if (role === undefined || settings.revoked !== undefined) return;
    if (settings.keyFromBackend) await assertMakesKeys(role.authority, scope);
    try {
      await assertWillBeAllowed(role, requestOf(role.rules, settings), scope);
    } catch (error) {
      // A role must be able to get tighter while the certificates that it has issued are still declared.
      const refused = isCertwrightError(error, "PKI_ROLE_VIOLATION", "PKI_CONSTRAINT_VIOLATION");
      if (!refused || !existing || !asksTheSame(settings, existing.settings)) throw error;
      scope.report("warning", `it cannot be renewed as it is: ${error.problem}`);
    }
  },

  async terms(settings, scope) {
    const role = await plannedRole(settings.role, scope);
    if (role === undefined) return undefined;
    const { commonName, uris, emails, lifetime, keyFromBackend } = settings;
    const { keyUsages, extendedKeyUsages, subject } = role.rules;
    const authority = scope.willChange(role.authority, "serial")
      ? undefined
      : await findAuthority(role.authority, scope);
    return {
      ...{ commonName, uris, emails, lifetime, subject },
      role: role.name,
      issuer: authority?.state.generations[0]?.serial ?? "to come",
      usages: [...keyUsages, ...extendedKeyUsages],
      keyMaker: keyFromBackend ? "back end" : undefined,
    };
  },

  async lifetimeMs(settings, scope) {
    const role = await plannedRole(settings.role, scope);
    return role && lifetimeOf(role.rules, settings.lifetime);
  },

  makesKey: ({ keyFromBackend }) => keyFromBackend,

  async obtain({ work, key, progress, save, keepKey }) {
    const { settings } = work;
    const role = await loadRole(settings.role, work);
    const authority = await loadSigningAuthority(role.authority, work);
    const request = requestOf(role.rules, settings, key);
    assertIssuable(authority, role, request);

    const ticket = progress ?? newTicket(work.now());
    if (progress === undefined) await save(ticket);
    const own = key ? { key } : { keep: keepKey };
    const subject = settings.csrPem === undefined ? own : { csr: parseCsr(settings.csrPem) };
    const issued = await issueLeaf(authority, { role, request, subject, ticket, resumed: progress !== undefined });
    return {
      certificatePem: issued.certificate.pem,
      chainPem: issued.chainPem,
      detail: { reference: role.authority, keyFingerprint: issued.issuerKey },
    };
  },

  async advise({ detail, serial }, { role }, scope, fresh) {
    const authority = fresh ? undefined : await findIssuer(detail, role, scope);
    const revocation = authority && (await revocationOf(authority, detail.keyFingerprint, serial));
    return revocation && { revoked: true };
  },

  async revoke({ detail, serial }, { reason }, work) {
    await revoke(await loadIssuer(detail, work.settings.role, work), [{ serial, reason }]);
  },
};

export const lifecycle = certificateLifecycle(issuer);

function requestOf(rules: Role, settings: PkiCertificateSettings, key?: KeyObject): Request {
  if (settings.csrPem !== undefined) return requestOfCsr(rules, parseCsr(settings.csrPem), settings.lifetime);
  const planned = settings.privateKey === undefined ? settings.keyType : undefined;
  return requestFor(rules, { ...settings, keyType: key ? describeKey(key) : planned });
}

function asksTheSame(a: PkiCertificateSettings, b: PkiCertificateSettings): boolean {
  const names = Object.keys(inputs) as (keyof typeof inputs)[];
  return names.every((name) => inputs[name].change !== "reissue" || sameJson(a[name], b[name]));
}

async function assertMakesKeys(authorityId: string, scope: Scope): Promise<void> {
  const authority = await scope.settingsOf(certificateAuthority, authorityId);
  const backend = authority && (await openBackend(locationOf(authority, ""), scope));
  if (backend && !backend.generate) {
    throw unsupported(backend, "make the key of a certificate", "Remove keyFromBackend.", ["keyFromBackend"]);
  }
}
