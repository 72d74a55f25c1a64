import { AcmeClient, type AcmeClientOptions, type Solver } from "../../../src/acme/index.js";
import type { CertwrightError } from "../../../src/errors/index.js";
import { acmeAccount } from "../../../src/resources/acme/index.js";
import { dnsProvider } from "../../../src/resources/dns/definition.js";
import type { Context } from "../../../src/support/context.js";
import { generateKey } from "../../../src/x509/index.js";
import type { Bind, Fault, ProxiedRequest } from "../../rig/index.js";
import { Stack } from "../../rig/stack.js";

interface Ca {
  readonly directory: string;
  readonly caBundle?: string;
}

export const accountInputs = ({ directory, caBundle }: Ca) => ({
  name: "main",
  directory,
  caBundle,
  acceptTerms: true,
});

/** A stack with an account and a DNS provider, and the inputs of a certificate that uses both. */
export async function stackAt(ca: Ca, bind: Bind, accountSettings = {}) {
  const stack = new Stack({ env: { ...bind.env } });
  const account = await stack.deploy(acmeAccount, { ...accountInputs(ca), ...accountSettings });
  const dns = await stack.deploy(dnsProvider, { name: "zone", type: "rfc2136", resolvers: [bind.address] });
  const site = (...domains: string[]) => ({ name: "site", account: account.id, domains, dnsProviders: [dns.id] });
  return { stack, account, dns, site };
}

export async function clientAt(
  { directory, caBundle }: Ca,
  options: Partial<AcmeClientOptions> = {},
  context?: Partial<Context>,
) {
  const client = new AcmeClient({ directory, caBundle, accountKey: await generateKey(), ...options }, context);
  await client.createAccount({ acceptTerms: true });
  return client;
}

export async function failureOf(work: Promise<unknown>): Promise<CertwrightError> {
  return work.then(
    () => Promise.reject(new Error("It did not fail.")),
    (error: CertwrightError) => error,
  );
}

/** Publishes nothing, and keeps a list of what it is supposed to have published. */
export function mockSolver(overrides: Partial<Solver> = {}) {
  const published = new Set<string>();
  const solver: Solver = {
    type: "http-01",
    present: async ({ token }) => void published.add(token),
    cleanUp: async ({ token }) => void published.delete(token),
    ...overrides,
  };
  return { ...solver, published };
}

export function payloadOf({ body }: ProxiedRequest) {
  return JSON.parse(Buffer.from(JSON.parse(body).payload, "base64url").toString() || "null");
}

/** A fault that changes the CA's JSON reply. */
export function rewriting(match: Fault["match"], change: (json) => object, times = Infinity): Fault {
  return { match, times, after: (reply) => ({ ...reply, body: change(JSON.parse(reply.body)) }) };
}

export function problem(status: number, type: string, detail: string, headers = {}, more = {}) {
  return { status, headers, body: { type: `urn:ietf:params:acme:error:${type}`, detail, ...more } };
}
