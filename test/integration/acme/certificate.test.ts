import { acmeAccount, acmeCertificate } from "../../../src/resources/acme/index.js";
import { dnsProvider } from "../../../src/resources/dns/definition.js";
import { DAY } from "../../../src/support/duration.js";
import { parseCertificate } from "../../../src/x509/index.js";
import { type Bind, type Pebble, startBind, startPebble } from "../../rig/index.js";
import { Stack } from "../../rig/stack.js";

let bind: Bind;
let pebble: Pebble;

beforeAll(async () => {
  bind = await startBind();
  pebble = await startPebble({ dns: bind, alternates: 1 });
});
afterAll(() => Promise.all([pebble.stop(), bind.stop()]));

test("a wildcard and its apex are issued, left alone, and renewed when due", async () => {
  const stack = new Stack({ env: bind.env });
  const { directory, caBundle } = pebble;
  const account = await stack.deploy(acmeAccount, { name: "main", directory, caBundle, acceptTerms: true });
  const dns = await stack.deploy(dnsProvider, { name: "zone", type: "rfc2136", resolvers: [bind.address] });
  const inputs = {
    name: "site",
    account: account.id,
    domains: ["example.com", "*.example.com"],
    dnsProviders: [dns.id],
  };
  const first = await stack.deploy(acmeCertificate, inputs);
  expect(parseCertificate(first.certificatePem).names).toEqual(["*.example.com", "example.com"]);
  expect(await bind.txt("_acme-challenge.example.com")).toEqual([]);

  const before = pebble.counts();
  expect((await stack.deploy(acmeCertificate, inputs)).action).toBe("none");
  expect(pebble.counts(before).requests).toBe(0);

  stack.clockOffsetMs = 65 * DAY;
  const second = await stack.deploy(acmeCertificate, inputs);
  expect(second.keyFingerprint).not.toBe(first.keyFingerprint);
  expect(stack.warnings).toEqual([]);
});
