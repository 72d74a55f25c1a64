import { invalidInput } from "../../../errors/index.js";
import { assertIssuable, issueLeaf, newTicket } from "../../../pki/issue.js";
import { type Request, requestOfCsr } from "../../../pki/policy/request.js";
import type { Role } from "../../../pki/policy/role.js";
import { revoke } from "../../../pki/revocation.js";
import { formatTime } from "../../../support/duration.js";
import { sameJson } from "../../../support/json.js";
import { createCsr, type Csr, parseCsr } from "../../../x509/csr.js";
import { generateKey } from "../../../x509/keys.js";
import type { RevocationReason } from "../../../x509/reasons.js";
import { formatKeyRef } from "../../model/id.js";
import type { Lifecycle, Work } from "../../model/lifecycle.js";
import { loadIssuer, loadSigningAuthority } from "../authority/open.js";
import { assertWillBeAllowed, loadRole, plannedRole } from "../role/planned.js";
import type { RequestData } from "./definition.js";
import type { RequestOutputs, RequestSettings } from "./fields.js";

type RequestWork = Work<RequestSettings, RequestData>;

export const lifecycle: Lifecycle<RequestSettings, RequestData, RequestOutputs> = {
  async check(settings, scope, existing) {
    const kept = existing && sameJson(existing.data.terms, termsOf(settings)) ? existing.data.csrPem : undefined;
    const pem = settings.csrPem ?? kept;
    const csr = pem === undefined ? undefined : parseCsr(pem, { source: "csrPem" });
    if (settings.approvedFingerprint === undefined) return;
    if (csr?.fingerprint !== settings.approvedFingerprint) {
      scope.report(
        "warning",
        "approvedFingerprint is that of another CSR, so this one is pending and will not be signed",
      );
      return;
    }
    const role = settings.role === undefined ? undefined : await plannedRole(settings.role, scope);
    const isSigned = existing?.data.csrPem === csr.pem && existing.data.signed !== undefined;
    if (role && !isSigned) await assertWillBeAllowed(role, requestOf(role.rules, csr, settings), scope);
  },

  async apply(work) {
    const { role, approvedFingerprint, rejectionReason } = work.settings;
    const data = await currentRequest(work);
    if (rejectionReason !== undefined) return revoked(work, data, "privilegeWithdrawn");
    const csr = parseCsr(data.csrPem);
    if (role === undefined || approvedFingerprint !== csr.fingerprint) return data;
    // Approving it again after a rejection is a new decision, which gets a new certificate.
    const isDone = data.signed && !(data.signed.revoked && work.previous?.approvedFingerprint !== approvedFingerprint);
    return isDone ? data : sign(work, data, csr, role);
  },

  outputs({ id, settings, data }) {
    const { pem, fingerprint, subject, names, uris, emails, keyFingerprint } = parseCsr(data.csrPem);
    const signed = data.signed?.revoked ? undefined : data.signed;
    const undecided = settings.approvedFingerprint === fingerprint ? "approved" : "pending";
    return {
      status: settings.rejectionReason !== undefined ? "rejected" : signed ? "signed" : undecided,
      requestPem: pem,
      fingerprint,
      requestedSubject: subject,
      requestedNames: [...names, ...uris, ...emails],
      keyRef: data.terms && formatKeyRef(id, keyFingerprint),
      keyFingerprint,
      certificatePem: signed?.certificatePem,
      chainPem: signed?.chainPem,
      serial: signed?.serial,
      notAfter: signed?.notAfter,
    };
  },

  async revoke(work, { reason }) {
    if (!work.data?.signed) throw invalidInput(`${work.id} has not been signed`, "Set its rejectionReason instead.");
    await work.save(await revoked(work, work.data, reason));
  },
  keysInUse: ({ keys }) => [...keys],
  certificates({ data: { signed, terms, csrPem } }) {
    if (signed === undefined) return [];
    const { certificatePem, chainPem } = signed;
    return [{ certificatePem, chainPem, keyFingerprint: parseCsr(csrPem).keyFingerprint, hasKey: terms !== undefined }];
  },
};

function termsOf({
  csrPem,
  domains,
  uris,
  emails,
  commonName,
  subject,
  keyType,
}: RequestSettings): RequestData["terms"] {
  return csrPem === undefined ? { domains, uris, emails, commonName, subject, keyType } : undefined;
}

function requestOf(rules: Role, csr: Csr, { lifetime, csrPem }: RequestSettings): Request {
  return { ...requestOfCsr(rules, csr, lifetime), keyIsOurs: csrPem === undefined };
}

/** The stored request if it is still the wanted one, or else a new one that nothing has been decided about. */
async function currentRequest({ settings, data, secrets }: RequestWork): Promise<RequestData> {
  const keys = data?.keys ?? [];
  if (settings.csrPem !== undefined) {
    const csrPem = parseCsr(settings.csrPem).pem;
    return data?.csrPem === csrPem ? data : { csrPem, keys };
  }
  const terms = termsOf(settings);
  if (data && sameJson(data.terms, terms)) return data;
  const kept = data?.terms?.keyType === settings.keyType ? keys[0] : undefined;
  const key = await (kept === undefined ? generateKey(settings.keyType) : secrets.getKey(kept));
  const { domains: names, uris, emails, commonName, subject } = settings;
  return {
    csrPem: await createCsr({ key, names, uris, emails, commonName, subject }),
    terms,
    keys: kept === undefined ? [await secrets.putKey(key), ...keys] : keys,
  };
}

async function sign(work: RequestWork, data: RequestData, csr: Csr, roleId: string): Promise<RequestData> {
  const role = await loadRole(roleId, work);
  const authority = await loadSigningAuthority(role.authority, work);
  const request = requestOf(role.rules, csr, work.settings);
  assertIssuable(authority, role, request);
  const ticket = data.ticket ?? newTicket(work.now());
  await work.commit({ ...data, signed: undefined, ticket });
  const order = { role, request, subject: { csr }, ticket, resumed: data.ticket !== undefined };
  const { certificate, chainPem, issuerKey } = await issueLeaf(authority, order);
  const signed = {
    certificatePem: certificate.pem,
    chainPem,
    serial: certificate.serial,
    notAfter: formatTime(certificate.notAfter),
    issuer: { reference: role.authority, keyFingerprint: issuerKey },
  };
  return { ...data, ticket: undefined, signed };
}

async function revoked(work: RequestWork, data: RequestData, reason: RevocationReason): Promise<RequestData> {
  const { signed } = data;
  if (signed === undefined || signed.revoked) return data;
  await revoke(await loadIssuer(signed.issuer, work.id, work), [{ serial: signed.serial, reason }]);
  return { ...data, signed: { ...signed, revoked: true } };
}
