import { inspect } from "node:util";
import { createDnsSolver } from "../../src/challenges/index.js";
import {
  failureOf,
  providerFor,
  publish,
  type Reachable,
  solverFor,
  taskFor,
  valuesOf,
  withdraw,
  within,
} from "../fakes/dns/tasks.js";

/** A service that has the zone example.com, and a resolver that also knows example.org. */
export interface DnsBackend extends Reachable {
  /** The values at a name, sorted, read without the code under test. */
  readonly txt: (name: string) => Promise<string[]>;
  /** Adds a value as somebody else. */
  readonly seed: (name: string, value: string) => Promise<unknown>;
  /** Does whatever the service needs once per domain. */
  readonly delegate?: (domain: string) => unknown;
  /** The variable that holds the credential. */
  readonly credential?: string;
  readonly throttle?: (times: number) => void;
  readonly stop: () => Promise<unknown>;
}

/** What a service or its stand-in cannot do, and so is not asked to. */
export type Lack = "removal" | "atomic writes" | "zone list" | "login" | "throttling";

const FOREIGN = ["v=spf1 -all", 'say "hello" \\ bye', "k".repeat(300), "Another-clients-value"].sort();

/** What every DNS provider has to do. Returns a getter for the running service, for tests of its own. */
export function dnsProviderContract<Backend extends DnsBackend>(start: () => Promise<Backend>, lacks: Lack[] = []) {
  let backend: Backend;
  let count = 0;
  let domain: string;
  let name: string;
  const has = (feature: Lack) => !lacks.includes(feature);
  const certificate = () => [taskFor(domain), taskFor(`*.${domain}`)];

  beforeAll(async () => void (backend = await start()));
  afterAll(() => backend.stop());
  beforeEach(() => {
    domain = `site${++count}.example.com`;
    name = `_acme-challenge.${domain}`;
    backend.delegate?.(domain);
  });

  /** Each solver orders the same two names, and its values must stay until it has finished. */
  async function race(solvers: ReturnType<typeof createDnsSolver>[]) {
    await Promise.all(
      solvers.map(async (solver) => {
        const tasks = certificate();
        await publish(solver, tasks);
        expect(await backend.txt(name)).toEqual(expect.arrayContaining(valuesOf(tasks)));
        await withdraw(solver, tasks);
      }),
    );
    if (has("removal")) expect(await backend.txt(name)).toEqual([]);
  }

  test("serves a name and its wildcard side by side, once each however often it is asked", async () => {
    const [solver, tasks] = [await solverFor(backend), certificate()];
    await publish(solver, tasks);
    await publish(solver, tasks);
    expect(await backend.txt(name)).toEqual(valuesOf(tasks));
  });

  test("serves concurrent certificates for the same names", async () => {
    const providers = [await providerFor(backend)];
    await race([1, 2, 3].map(() => createDnsSolver({ providers })));
  });

  test("serves a certificate of many names", async () => {
    const domains = Array.from({ length: 12 }, (_, index) => `n${index}${index % 2 ? "-x" : ""}.${domain}`);
    for (const each of domains) backend.delegate?.(each);
    const [solver, tasks] = [await solverFor(backend), domains.map((each) => taskFor(each))];
    const read = () => Promise.all(tasks.map(({ record }) => backend.txt(record.name)));
    await publish(solver, tasks);
    expect(await read()).toEqual(tasks.map(({ record }) => [record.value]));
    await withdraw(solver, tasks);
    if (has("removal")) expect((await read()).flat()).toEqual([]);
  });

  if (has("removal")) {
    test("leaves foreign values as they are, and removes only the value it is told to", async () => {
      for (const value of FOREIGN) await backend.seed(name, value);
      const [solver, tasks] = [await solverFor(backend), certificate()];
      await publish(solver, tasks);
      expect(await backend.txt(name)).toEqual([...FOREIGN, ...valuesOf(tasks)].sort());
      await withdraw(solver, tasks.slice(1));
      expect(await backend.txt(name)).toEqual([...FOREIGN, tasks[0]!.record.value].sort());
      await withdraw(solver, tasks);
      expect(await backend.txt(name)).toEqual(FOREIGN);
    });

    test("cleans up after a killed run, from the stored tasks alone", async () => {
      const [published, neverPublished] = certificate();
      await publish(await solverFor(backend), [published!]);
      await withdraw(await solverFor(backend), JSON.parse(JSON.stringify([published, neverPublished])));
      expect(await backend.txt(name)).toEqual([]);
    });

    test("publishes a dns-persist-01 record of over 255 bytes, and keeps it", async () => {
      const value = `ca.example; accounturi=https://ca.example/acct/${"7".repeat(250)}; policy=wildcard`;
      const record = { name: `_validation-persist.${domain}`, value };
      const solver = createDnsSolver({ providers: [await providerFor(backend)], type: "dns-persist-01" });
      const tasks = [taskFor(domain, { type: "dns-persist-01", token: "", keyAuthorization: "", record })];
      await publish(solver, tasks);
      await withdraw(solver, tasks);
      expect(await backend.txt(record.name)).toEqual([value]);
    });
  }

  if (has("atomic writes")) {
    test("loses nothing to writers on other machines", async () => {
      await race(await Promise.all([1, 2, 3, 4].map(() => solverFor(backend))));
    });
  }

  if (has("zone list")) {
    test("declines a zone that it cannot write", async () => {
      const error = await failureOf((await solverFor(backend)).present(taskFor("example.org"), within()));
      expect(error).toMatchObject({
        code: "DNS_ZONE_NOT_HELD",
        message: expect.stringContaining("_acme-challenge.example.org"),
      });
    });
  }

  if (has("login")) {
    test("names the server and the record when the credential is refused, and not the credential", async () => {
      const wrong = btoa("not the right credential");
      const solver = await solverFor(backend, {}, { [backend.credential!]: wrong });
      const error = await failureOf(solver.present(taskFor(domain), within()));
      expect(error.code).toMatch(/^DNS_(CREDENTIAL_REFUSED|TSIG_BADSIG)$/);
      expect(error.message).toMatch(new RegExp(`${name}.*127\\.0\\.0\\.1:\\d+`));
      expect(inspect(error, { depth: 9 })).not.toContain(wrong);
    });
  }

  if (has("throttling")) {
    test("waits out throttling, but not past the deadline", async () => {
      const [solver, tasks] = [await solverFor(backend), certificate()];
      backend.throttle!(Infinity);
      const error = await failureOf(solver.present(tasks[0]!, within(150)));
      expect(error).toMatchObject({
        code: expect.stringMatching(/^DNS_(THROTTLED|SERVICE_UNAVAILABLE)$/),
        message: expect.stringContaining(name),
      });
      backend.throttle!(2);
      await publish(solver, tasks);
      expect(await backend.txt(name)).toEqual(valuesOf(tasks));
    });
  }

  return () => backend;
}
