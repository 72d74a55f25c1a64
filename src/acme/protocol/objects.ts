// The objects of RFC 8555 §7.1, as far as we rely on them. Members that we do not know are kept.
import * as v from "valibot";

/** Far above any CA's limit on names. It bounds the requests that one reply can cause. */
const MAX_AUTHORIZATIONS = 1000;

/** Some servers write `null` where the RFC leaves a member out. */
function absent<Schema extends v.GenericSchema>(
  schema: Schema,
): v.GenericSchema<unknown, v.InferOutput<Schema> | undefined> {
  const present = v.transform((value: v.InferOutput<Schema> | null | undefined) => value ?? undefined);
  return v.optional(v.pipe(v.nullable(schema), present));
}

const text = absent(v.string());
const texts = absent(v.array(v.string()));
const identifier = v.object({ type: v.string(), value: v.string() });

/** RFC 8555 §6.7 and RFC 7807. */
export interface Problem {
  readonly type?: string;
  readonly detail?: string;
  readonly instance?: string;
  readonly identifier?: { readonly type: string; readonly value: string };
  readonly subproblems?: readonly Problem[];
  readonly [member: string]: unknown;
}

const problemMembers = { type: text, detail: text, instance: text, identifier: absent(identifier) };

export const problemSchema: v.GenericSchema<unknown, Problem> = v.looseObject({
  ...problemMembers,
  subproblems: absent(v.array(v.looseObject(problemMembers))),
});

/** RFC 8555 §7.1.1. */
export interface Directory {
  readonly newNonce: string;
  readonly newAccount: string;
  readonly newOrder: string;
  readonly revokeCert?: string;
  readonly keyChange?: string;
  /** RFC 9773. */
  readonly renewalInfo?: string;
  readonly meta?: {
    readonly termsOfService?: string;
    readonly website?: string;
    readonly caaIdentities?: readonly string[];
    readonly externalAccountRequired?: boolean;
    /** Descriptions by name (draft-ietf-acme-profiles). */
    readonly profiles?: Readonly<Record<string, unknown>>;
    /** draft-davidben-acme-profile-sets. */
    readonly profileSets?: Readonly<Record<string, { readonly profiles: readonly string[] }>>;
    /** draft-ietf-acme-dns-persist-02. */
    readonly issuerDomainNames?: readonly string[];
    readonly accountHashPrefix?: string;
  };
}

export const metaSchema = v.looseObject({
  termsOfService: text,
  website: text,
  caaIdentities: texts,
  externalAccountRequired: absent(v.boolean()),
  // A draft's member in a shape that we do not know must not cost the use of the CA.
  profiles: v.fallback(absent(v.record(v.string(), v.unknown())), undefined),
  profileSets: v.fallback(
    absent(v.record(v.string(), v.looseObject({ profiles: v.pipe(v.array(v.string()), v.maxLength(20)) }))),
    undefined,
  ),
  issuerDomainNames: v.fallback(texts, undefined),
  accountHashPrefix: v.fallback(text, undefined),
});

export const directorySchema: v.GenericSchema<unknown, Directory> = v.looseObject({
  newNonce: v.string(),
  newAccount: v.string(),
  newOrder: v.string(),
  revokeCert: text,
  keyChange: text,
  renewalInfo: text,
  meta: absent(metaSchema),
});

/** RFC 8555 §7.1.2. */
export interface Account {
  readonly url: string;
  readonly status?: string;
  readonly contact?: readonly string[];
  readonly orders?: string;
}

export const accountSchema: v.GenericSchema<unknown, Omit<Account, "url">> = v.looseObject({
  status: text,
  contact: texts,
  orders: text,
});

/** RFC 8555 §7.1.3. */
export interface Order {
  readonly url: string;
  /** `pending`, `ready`, `processing`, `valid` or `invalid`. */
  readonly status: string;
  readonly expires?: string;
  readonly identifiers: readonly { readonly type: string; readonly value: string }[];
  readonly authorizations: readonly string[];
  readonly finalize: string;
  readonly certificate?: string;
  readonly error?: Problem;
}

export const orderSchema: v.GenericSchema<unknown, Omit<Order, "url">> = v.looseObject({
  status: v.string(),
  expires: text,
  identifiers: v.nullish(v.array(identifier), []),
  authorizations: v.nullish(v.pipe(v.array(v.string()), v.maxLength(MAX_AUTHORIZATIONS)), []),
  finalize: v.string(),
  certificate: text,
  error: absent(problemSchema),
});

/** RFC 8555 §7.1.5. */
export interface Challenge {
  readonly type: string;
  readonly url: string;
  /** `pending`, `processing`, `valid` or `invalid`. */
  readonly status: string;
  readonly token?: string;
  readonly error?: Problem;
  /** dns-persist-01 as of draft -02. */
  readonly issuerDomainNames?: readonly string[];
  /** dns-persist-01 up to draft -01. */
  readonly "issuer-domain-names"?: readonly string[];
}

/** RFC 8555 §7.1.4. */
export interface Authorization {
  readonly url: string;
  /** `pending`, `valid`, `invalid`, `deactivated`, `expired` or `revoked`. */
  readonly status: string;
  readonly expires?: string;
  readonly identifier: { readonly type: string; readonly value: string };
  readonly wildcard?: boolean;
  readonly challenges: readonly Challenge[];
}

export const challengeSchema: v.GenericSchema<unknown, Challenge> = v.looseObject({
  type: v.string(),
  url: v.nullish(v.string(), ""),
  status: v.nullish(v.string(), "pending"),
  token: text,
  error: absent(problemSchema),
  issuerDomainNames: texts,
  "issuer-domain-names": texts,
});

export const authorizationSchema: v.GenericSchema<unknown, Omit<Authorization, "url">> = v.looseObject({
  status: v.string(),
  expires: text,
  identifier,
  wildcard: absent(v.boolean()),
  challenges: v.nullish(v.array(challengeSchema), []),
});

/** RFC 9773 §4.2. */
export const renewalInfoSchema = v.object({
  suggestedWindow: v.object({ start: v.string(), end: v.string() }),
  explanationURL: v.fallback(text, undefined),
});
