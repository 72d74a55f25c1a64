import { violationsOf } from "../../../src/pki/policy/judge.js";
import { type Names, requestFor } from "../../../src/pki/policy/request.js";
import { resolveRole, type Role } from "../../../src/pki/policy/role.js";

const below = { allowedDomains: ["Example.com."], allowSubdomains: true };
const spiffe = { allowedUris: ["spiffe://*.example.com/ns/prod/*"] };
const pattern = { allowedPatterns: ["web-*.example.com"], allowWildcards: true };
const anySpace = { allowedUris: ["spiffe://example.com/ns/*/sa/web"] };
const anyName = { allowedCommonNames: ["*"] };

const cases: [Partial<Role>, Names & { keyType?: string; lifetime?: string }, (keyof Role)?][] = [
  [{}, { domains: ["localhost"] }, "allowedDomains"],
  [below, { domains: ["example.com", "a.b.EXAMPLE.com"] }],
  [below, { domains: ["badexample.com"] }, "allowedDomains"],
  [below, { domains: ["example.com"], commonName: "example.org" }, "allowedDomains"],
  [below, { domains: ["example.com"], commonName: "ops@example.com" }, "allowEmails"],
  [below, { domains: ["example.com"], commonName: "Some One" }, "allowedCommonNames"],
  [{ ...below, allowBareDomains: false }, { domains: ["example.com"] }, "allowBareDomains"],
  [{ allowedDomains: ["example.com"], allowWildcards: true }, { domains: ["*.example.com"] }, "allowSubdomains"],
  [pattern, { domains: ["web-1.example.com"] }],
  [pattern, { domains: ["web-1.db.example.com"] }, "allowedPatterns"],
  [pattern, { domains: ["*.example.com"] }, "allowedPatterns"],
  [{ allowedIpRanges: ["10.0.0.0/8"] }, { domains: ["10.255.0.1"] }],
  [{ allowedIpRanges: ["10.0.0.0/8"] }, { domains: ["11.0.0.1"] }, "allowedIpRanges"],
  [spiffe, { uris: ["spiffe://eu.example.com/ns/prod/sa/web"] }],
  [spiffe, { uris: ["spiffe://eu.example.com/ns/prod/../admin"] }, "allowedUris"],
  [spiffe, { uris: ["spiffe://example.org/.example.com/ns/prod/a"] }, "allowedUris"],
  [spiffe, { uris: ["spiffe://a.b.example.com/ns/prod/a"] }, "allowedUris"],
  [{ ...below, allowEmails: true }, { emails: ["ops@example.com"] }],
  [{ ...below, allowEmails: true }, { emails: ["example.com@example.org"] }, "allowedDomains"],
  [{ ...spiffe, requireCommonName: true }, { uris: ["spiffe://a.example.com/ns/prod/a"] }, "requireCommonName"],
  [anyName, { commonName: "system:node:ip-1.example.org" }],
  [anyName, { commonName: "bank.example.org" }, "allowedDomains"],
  [{ ...anyName, extendedKeyUsages: ["clientAuth"] }, { commonName: "first.last" }],
  [anyName, { commonName: "bücher.example.org" }, "allowedDomains"],
  [anyName, { commonName: "bank。example。org" }, "allowedDomains"],
  [anyName, { commonName: "bank.example.org " }, "allowedDomains"],
  [anyName, { commonName: "2001:db8::1" }, "allowedCommonNames"],
  [anyName, { commonName: "J. Smith" }],
  [anyName, { commonName: "12345" }],
  [{ ...anyName, extendedKeyUsages: ["1.3.6.1.5.5.7.3.1"] }, { commonName: "bank.example.org" }, "allowedDomains"],
  [{ ...anyName, extendedKeyUsages: ["2.5.29.37.0"] }, { commonName: "bank.example.org" }, "allowedDomains"],
  [anySpace, { uris: ["spiffe://example.com/ns/a/sa/web"] }],
  [anySpace, { uris: ["spiffe://example.com/ns/a/sa/admin?/sa/web"] }, "allowedUris"],
  [anySpace, { uris: ["spiffe://example.com/ns/a/sa/admin#/sa/web"] }, "allowedUris"],
  [spiffe, { uris: ["spiffe://eu.example.com/ns/prod/..%2Fadmin"] }, "allowedUris"],
  [spiffe, { uris: ["spiffe://a%2eb.example.com/ns/prod/a"] }, "allowedUris"],
  [{ allowedIpRanges: ["::/0"] }, { domains: ["::ffff:10.0.0.1"] }, "allowedIpRanges"],
  [{ ...below, keyType: "P-384" }, { domains: ["example.com"] }, "keyType"],
  [below, { domains: ["example.com"], keyType: "RSA-1024" }, "keyType"],
  [{ ...below, requireCsr: true }, { domains: ["example.com"] }, "requireCsr"],
  [
    { ...below, maxLifetime: "48h" },
    { domains: ["example.com"], lifetime: "2d" },
  ],
  [{ ...below, maxLifetime: "48h" }, { domains: ["example.com"], lifetime: "2d1s" }, "maxLifetime"],
];

test.each(cases.map(([rules, wanted, rule]) => [rules, wanted, rule ? [rule] : []] as const))(
  "the role %j, asked for %j, objects by %j",
  (rules, wanted, expected) => {
    const role = resolveRole(rules);
    const violations = violationsOf(role, requestFor(role, { keyType: "P-256", ...wanted }));
    expect(violations.map(({ rule }) => rule)).toEqual(expected);
  },
);

test.each(["keyUsages", "extendedKeyUsages"])("a role with no %s, which would allow them all, is refused", (name) => {
  expect(() => resolveRole({ [name]: [] })).toThrow(`${name} is empty`);
});
