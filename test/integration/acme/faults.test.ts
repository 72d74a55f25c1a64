// What a CA, or the network in front of it, can do wrong. Pebble does the CA's real work behind the proxy.
import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { AcmeClient, type OrderProgress } from "../../../src/acme/index.js";
import { acmeCertificate } from "../../../src/resources/acme/index.js";
import { generateKey, keyFingerprint } from "../../../src/x509/index.js";
import { makeLeaf } from "../../fakes/certificates.js";
import { type Bind, type FaultProxy, type Pebble, startBind, startFaultProxy, startPebble } from "../../rig/index.js";
import { clientAt, failureOf, mockSolver, payloadOf, problem, rewriting, stackAt } from "./setup.js";

let bind: Bind;
let pebble: Pebble;
let proxy: FaultProxy;
let client: AcmeClient;
let count = 0;

beforeAll(async () => {
  bind = await startBind();
  pebble = await startPebble({ dns: bind, alwaysValid: true, alternates: 1 });
  proxy = await startFaultProxy(pebble);
  client = await clientAt(proxy);
});
afterEach(() => proxy.clear());
afterAll(() => Promise.all([proxy.stop(), pebble.stop(), bind.stop()]));

const freshName = () => `name${++count}.example.com`;
const obtain = (options = {}, by = client) => by.obtain({ names: [freshName()], solvers: [mockSolver()], ...options });
const STEPS = ["/order-plz", "/authZ/", "/chalZ/", "/my-order/", "/finalize-order/", "/certZ/"];
const busy = { status: 503, headers: { "retry-after": "3600" } };

describe.each(STEPS)("at %s", (match) => {
  test.each([
    ["a lost request", { drop: "before" }],
    ["a reply lost after the CA acted", { drop: "after" }],
    ["a gateway's error page after the CA acted", { after: () => ({ status: 502, body: "<html>Bad Gateway" }) }],
    ["a refused nonce", { reply: problem(400, "badNonce", "stale") }],
  ])("%s makes exactly one certificate", async (_name, fault) => {
    const [before, armed, solver] = [pebble.counts(), proxy.inject({ match, ...fault }), mockSolver()];
    await obtain({ solvers: [solver] });
    expect([armed.hits, pebble.counts(before).issued, solver.published.size]).toEqual([1, 1, 0]);
  });

  test("an outage after the CA acted is finished by the next deploy, with one certificate and no record left", async () => {
    const { stack, site } = await stackAt(proxy, bind);
    const [before, name] = [pebble.counts(), freshName()];
    proxy.inject({ match, after: () => busy });
    await expect(stack.deploy(acmeCertificate, site(name))).rejects.toThrow("ACME_BUSY");
    await stack.deploy(acmeCertificate, site(name));
    expect(pebble.counts(before)).toMatchObject({ issued: 1, orders: match === "/order-plz" ? 2 : 1 });
    expect(await bind.txt(`_acme-challenge.${name}`)).toEqual([]);
  });
});

describe("writing ahead", () => {
  test("nothing is published or finalized unless the progress has been saved", async () => {
    const [before, present] = [pebble.counts(), jest.fn()];
    const save = () => Promise.reject(new Error("disk full"));
    await expect(obtain({ key: await generateKey(), solvers: [mockSolver({ present })], save })).rejects.toThrow(
      "disk full",
    );
    expect([present.mock.calls.length, pebble.counts(before).issued]).toEqual([0, 0]);
  });

  test("a cancelled call cleans up, and can be resumed", async () => {
    const [accountKey, key, abort] = [await generateKey(), await generateKey(), new AbortController()];
    const [before, names, solver] = [
      pebble.counts(),
      [freshName()],
      mockSolver({ wait: async () => (abort.abort(), new Map()) }),
    ];
    let resume: OrderProgress | undefined;
    const options = { names, key, solvers: [solver], save: async (progress) => void (resume = progress) };
    await expect((await clientAt(proxy, { accountKey }, { signal: abort.signal })).obtain(options)).rejects.toThrow(
      "CANCELLED",
    );
    expect(solver.published.size).toBe(0);
    await new AcmeClient({ ...proxy, accountKey }).obtain({ ...options, resume });
    expect(pebble.counts(before)).toMatchObject({ orders: 1, issued: 1 });
  });

  test("a proof that resists removal costs no certificate, and goes in the next deploy", async () => {
    const { stack, account } = await stackAt(proxy, bind);
    const inputs = { name: "site", account: account.id, domains: [freshName()], http: { webroot: "." } };
    const folder = join(stack.projectDir, ".well-known", "acme-challenge");
    let path = "";
    // A folder in the file's place makes removal fail, also for root.
    const obstruct = () => {
      path = join(folder, readdirSync(folder)[0]!);
      rmSync(path);
      mkdirSync(path);
      return undefined;
    };
    proxy.inject({ match: "/chalZ/", after: obstruct });
    const { serial } = await stack.deploy(acmeCertificate, inputs);
    expect(stack.warnings.join()).toContain("was not removed");

    rmSync(path, { recursive: true });
    writeFileSync(path, "proof");
    expect(await stack.deploy(acmeCertificate, inputs)).toMatchObject({ action: "update", serial });
    expect(readdirSync(folder)).toEqual([]);
    expect((await stack.plan(acmeCertificate, inputs)).action).toBe("none");
  });

  test("an order that the CA shares with another caller is given up for a new one", async () => {
    const names = [freshName()];
    let shared;
    proxy.inject({ match: "/order-plz", after: (reply) => void (shared = reply) });
    await obtain({ names });
    proxy.inject({
      match: "/order-plz",
      after: (reply) => ({ ...shared, headers: { ...reply.headers, location: shared.headers.location } }),
    });
    const key = await generateKey();
    expect((await obtain({ names, key })).certificate.keyFingerprint).toBe(keyFingerprint(key));
  });
});

test.each([
  [409, "alreadyReplaced"],
  [403, "unauthorized"],
  [500, "serverInternal"],
])("a predecessor that is refused with %i %s is left out", async (status, type) => {
  const { certificate } = await obtain();
  const match = (request) => request.path === "/order-plz" && payloadOf(request).replaces !== undefined;
  const fault = proxy.inject({ match, reply: problem(status, type, "no"), times: Infinity });
  await obtain({ names: certificate.names, replaces: certificate });
  expect(fault.hits).toBe(1);
});

describe("a refusal is explained", () => {
  const tomorrow = { "retry-after": "86400" };
  test.each([
    [
      "ACME_DUPLICATE_LIMIT",
      problem(429, "rateLimited", "too many certificates for this exact set of identifiers", tomorrow),
      /Try again after 20/,
    ],
    [
      "ACME_RATE_LIMITED",
      problem(429, "rateLimited", "too many new orders", {
        ...tomorrow,
        link: '<https://example.com/limits>;rel="help"',
      }),
      /after 20.*example\.com\/limits/,
    ],
    [
      "ACME_IDENTIFIER_PAUSED",
      problem(429, "rateLimited", "temporarily prevented from requesting; to unpause, visit"),
      /Waiting will not help/,
    ],
    [
      "ACME_BUSY",
      { status: 503, headers: { "retry-after": new Date(Date.now() + 86_400_000).toUTCString() } },
      /no limit of yours.*after 20/,
    ],
    ["ACME_REFUSED", { status: 403, body: "<html>Blocked" }, /HTTP 403.*any proxy/],
    ["HTTP_REPLY_INVALID", { status: 200, headers: { location: "/x" }, body: "<html>Log in" }, /is not JSON/],
    ["HTTP_REPLY_TOO_LARGE", { status: 200, body: " ".repeat(2 ** 21) }, /larger than/],
  ])("as %s, without another attempt", async (code, reply, words) => {
    const fault = proxy.inject({ match: "/order-plz", reply, times: Infinity });
    const error = await failureOf(obtain());
    expect([error.code, fault.hits]).toEqual([code, 1]);
    expect(error.message).toMatch(words);
  });

  test("with the CA's whole problem document", async () => {
    const subproblems = ["a", "b"].map((label) => ({
      detail: `not ${label}\u001b[2J`,
      identifier: { type: "dns", value: label },
    }));
    proxy.inject({
      match: "/order-plz",
      reply: problem(400, "rejectedIdentifier", "Some are refused", {}, { subproblems }),
    });
    const error = await failureOf(obtain());
    expect(error.message).toMatch(/a: not a \[2J.*b: not b \[2J/);
    expect(error.details.problem).toMatchObject({ subproblems });
  });
});

test("a short limit is waited out, and the wait is shown", async () => {
  const report = jest.fn();
  proxy.inject({ match: "/order-plz", reply: problem(429, "rateLimited", "slow down", { "retry-after": "1" }) });
  await obtain({}, await clientAt(proxy, {}, { report }));
  expect(report).toHaveBeenCalledWith("progress", expect.stringMatching(/waiting 1s.*slow down/));
});

test("a validation that stays in processing ends at the deadline, with the server and the record", async () => {
  const impatient = await clientAt(proxy, { timeoutMs: 700 });
  proxy.inject(rewriting("/my-order/", (order) => ({ ...order, status: "pending" })));
  proxy.inject(rewriting("/authZ/", (authorization) => ({ ...authorization, status: "pending" })));
  const solver = mockSolver({ type: "dns-01" });
  const error = await failureOf(obtain({ names: ["stuck.example.com"], solvers: [solver] }, impatient));
  expect(error.message).toMatch(/127\.0\.0\.1:\d+.*still being validated.*_acme-challenge\.stuck\.example\.com/);
  expect(solver.published.size).toBe(0);
});

test("when solvers fail, the other names settle, all is cleaned up, and every failure is told", async () => {
  const names = ["fine.example.com", "unseen.example.com", "unwritten.example.com"];
  const cleanUp = jest.fn(async () => undefined);
  const solver = mockSolver({
    present: async ({ identifier }) =>
      identifier.value === names[2] ? Promise.reject(new Error("no access")) : undefined,
    wait: async (tasks) =>
      new Map(tasks.flatMap((task) => (task.identifier.value === names[1] ? [[task, new Error("not visible")]] : []))),
    cleanUp,
  });
  const sent = proxy.requests.length;
  await expect(obtain({ names, solvers: [solver] })).rejects.toThrow(
    /2 names.*\n.*unseen.*not visible\n.*unwritten.*no access/,
  );
  expect(proxy.requests.slice(sent).filter(({ path }) => path.startsWith("/chalZ/"))).toHaveLength(1);
  expect(cleanUp).toHaveBeenCalledTimes(3);
});

describe("a CA is not trusted", () => {
  const withToken = (token) => (json) => ({ ...json, challenges: json.challenges.map((each) => ({ ...each, token })) });
  test.each([
    ["for a token that is a path", withToken("../../etc/passwd"), "must be base64url"],
    [
      "for a name that was not ordered",
      (json) => ({ ...json, identifier: { type: "dns", value: "bank.example.com" } }),
      "not ordered",
    ],
  ])("%s", async (_name, change, words) => {
    const present = jest.fn();
    proxy.inject(rewriting("/authZ/", change));
    await expect(obtain({ solvers: [mockSolver({ present })] })).rejects.toThrow(words);
    expect(present).not.toHaveBeenCalled();
  });

  test.each([
    [false, "is for another key"],
    [true, "lacks wanted.example.com"],
  ])("for its certificate (%#)", async (sameKey, words) => {
    const key = await generateKey();
    const { certificate } = await makeLeaf(undefined, sameKey ? { key } : { names: ["wanted.example.com"] });
    proxy.inject({ match: "/certZ/", after: (reply) => ({ ...reply, body: certificate.pem }) });
    await expect(obtain({ names: ["wanted.example.com"], key })).rejects.toThrow(
      new RegExp(`ACME_CERTIFICATE_MISMATCH.*${words}`),
    );
  });
});

test("a broken alternate chain is only a warning", async () => {
  const report = jest.fn();
  proxy.inject({ match: "/alternate/", reply: problem(403, "unauthorized", "gone") });
  expect((await obtain({ chain: {} }, await clientAt(proxy, {}, { report }))).chains).toHaveLength(1);
  expect(report).toHaveBeenCalledWith("warning", expect.stringContaining("alternate chain is left out"));
});

test("notices are shown once, without control characters", async () => {
  const own = await startFaultProxy(pebble);
  own.inject(rewriting("/dir", (json) => ({ ...json, meta: { ...json.meta, notice: "Closing\u001b[31m\nsoon" } })));
  own.inject({
    match: "/order-plz",
    times: 2,
    after: (reply) => ({ ...reply, headers: { ...reply.headers, link: '<https://example.com/news>;rel="help"' } }),
  });
  const warnings: string[] = [];
  const noticing = await clientAt(own, {}, { report: (level, line) => level === "warning" && warnings.push(line) });
  await obtain({}, noticing);
  await obtain({}, noticing);
  expect(warnings.map((line) => line.replace(/^notice from \S+ /, ""))).toEqual([
    "notice: Closing [31m soon",
    "see https://example.com/news",
  ]);
  await own.stop();
});
