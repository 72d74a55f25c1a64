// What Certman answers. Only the fields that a caller needs are required.
import * as v from "valibot";

const id = v.pipe(v.string(), v.nonEmpty());
const text = v.nullish(v.string());
const texts = v.nullish(v.array(v.string()), []);
const time = v.pipe(
  v.string(),
  v.check((value) => !Number.isNaN(Date.parse(value))),
);
const serial = v.pipe(v.string(), v.regex(/^[\da-f][\da-f:-]{0,190}$/i));
const certificatePem = v.pipe(v.string(), v.includes("CERTIFICATE-----"));

export const identity = v.object({
  user: v.nullish(v.object({ id, email: text })),
  workspace: v.object({ id, name: v.string(), slug: text }),
  permissions: v.record(v.string(), v.object({ canRead: v.boolean(), canIssue: v.boolean(), canRevoke: v.boolean() })),
});

const caFields = {
  id,
  name: v.string(),
  common_name: v.string(),
  key_algorithm: v.string(),
  valid_from: time,
  valid_to: time,
  parent_ca_id: text,
};

export const cas = v.object({ cas: v.array(v.object(caFields)) });
export const ca = v.object({
  ca: v.object({
    ...caFields,
    certificate_pem: certificatePem,
    has_passphrase: v.boolean(),
    revoked_at: v.nullish(time),
  }),
});
export const chain = v.object({ chain: v.pipe(v.array(certificatePem), v.minLength(1)) });

const certificateFields = {
  id,
  common_name: text,
  san_dns: texts,
  san_ip: texts,
  valid_from: time,
  valid_to: time,
  serial_number: serial,
};

export const certificates = v.object({
  certificates: v.array(
    v.object({
      ...certificateFields,
      ca_id: id,
      created_at: time,
      revoked_at: v.nullish(time),
      revocation_reason: text,
    }),
  ),
  totalPages: v.pipe(v.number(), v.integer()),
});

export const certificate = v.object({
  certificate: v.object({
    ...certificateFields,
    ca_id: text,
    certificate_pem: certificatePem,
    revoked_at: v.nullish(time),
  }),
});

export const issued = v.object({
  certificate: v.object({ ...certificateFields, certificate_pem: certificatePem }),
  privateKey: v.nullish(v.pipe(v.string(), v.includes("PRIVATE KEY-----"))),
});

export const revoked = v.object({ certificate: v.object({ id, revoked_at: time, revocation_reason: text }) });
