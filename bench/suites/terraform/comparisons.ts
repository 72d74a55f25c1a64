import { deepStrictEqual, ok, strictEqual } from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Bind, Pebble, TerraformProject } from "../../../test/rig/index.js";
import { type Bench, measure, type Sample, type Target } from "../../harness/index.js";
import { acmeProvider, certwright, type Contender, type Job, type Obtained } from "./contenders.js";

export const OURS = "certwright";
export const TUNED = "terraform-provider-acme, tuned";
const DEFAULTS = "terraform-provider-acme, defaults";

const PROVIDER_PROCESS = /terraform-provider-(certwright|acme)/;

export interface Load {
  readonly title: string;
  readonly certificates: number;
  readonly namesEach: number;
  readonly rounds: number;
  /** How often the peer applies. Most of its time is spent asleep, and at its defaults it may be left out with 0. */
  readonly peerRuns: { readonly tuned: number; readonly defaults: number };
  readonly applyTargets?: readonly Target[];
  /** With these, a plan with no change is measured as well. */
  readonly planTargets?: readonly Target[];
}

export interface Rig {
  readonly pebble: Pebble;
  readonly bind: Bind;
  readonly requestsPerSecond?: number;
}

function contendersFor(bench: Bench): Record<string, Contender> {
  const given = process.env.CERTWRIGHT_TEST_ACME_PROVIDER;
  if (!given) {
    bench.note(
      "CERTWRIGHT_TEST_ACME_PROVIDER does not give the path of terraform-provider-acme, so Certwright runs alone.",
    );
    return { [OURS]: certwright };
  }
  ok(existsSync(given), `CERTWRIGHT_TEST_ACME_PROVIDER names ${given}, which does not exist.`);
  const binary = resolve(given);
  return {
    [OURS]: certwright,
    [TUNED]: acmeProvider(binary, { tuned: true }),
    [DEFAULTS]: acmeProvider(binary, { tuned: false }),
  };
}

/** Each certificate is for exactly its names, leads to the CA's root, and has its key where the provider keeps keys. */
function verify({ fullChains, keys }: Obtained, { certificates }: Job, rootPem: string): void {
  strictEqual(fullChains.length, certificates.length);
  fullChains.forEach((pem, index) => {
    const chain = `${pem}\n${rootPem}`.split(/(?=-----BEGIN)/).map((one) => new X509Certificate(one));
    chain.forEach((certificate, depth) => ok(certificate.verify((chain[depth + 1] ?? certificate).publicKey)));
    const [leaf] = chain;
    deepStrictEqual(leaf?.subjectAltName?.split(", ").sort(), certificates[index]?.map((name) => `DNS:${name}`).sort());
    ok(keys.some((key) => leaf?.checkPrivateKey(key)));
  });
}

export async function compareLoads(
  bench: Bench,
  { pebble, bind, requestsPerSecond }: Rig,
  loads: readonly Load[],
): Promise<void> {
  const everyone = contendersFor(bench);
  const ca = { directory: pebble.directory, caBundlePath: pebble.caBundlePath, requestsPerSecond };
  let jobs = 0;
  if (bench.quick) bench.note("In this quick run every load is cut to two names or two certificates.");

  for (const { title, rounds, peerRuns, applyTargets, planTargets, ...size } of loads) {
    const [count, namesEach] = [size.certificates, size.namesEach].map((n) => (bench.quick ? Math.min(n, 2) : n)) as [
      number,
      number,
    ];
    const entrants = Object.entries(everyone).filter(
      ([name]) => name !== DEFAULTS || (peerRuns.defaults > 0 && !bench.quick),
    );
    const applied = new Map<string, TerraformProject>();

    const apply = async (name: string, contender: Contender): Promise<Sample & { project: TerraformProject }> => {
      const prefix = `job${jobs++}`;
      const certificates = Array.from({ length: count }, (_, site) =>
        Array.from({ length: namesEach }, (_, host) => `${prefix}-${site}-${host}.example.com`),
      );
      const job = { certificates, ca, bind };
      const project = await contender.prepare(job);
      const { result: _output, ...sample } = await measure(() => project.apply(), {
        pebble,
        memoryOf: PROVIDER_PROCESS,
      });
      verify(contender.obtained(project), job, pebble.root);
      applied.set(name, project);
      return { ...sample, project };
    };

    const plan = async (name: string, contender: Contender): Promise<Sample> => {
      const project = applied.get(name) ?? (await apply(name, contender)).project;
      const before = pebble.counts();
      const { result, ...sample } = await measure(() => project.run(["plan", "-detailed-exitcode"]), {
        pebble,
        memoryOf: PROVIDER_PROCESS,
      });
      // Each of the peer's certificates looks its account up, and it gives up when the CA's limits turn that away.
      if (name !== OURS && result.status === 1 && result.output.includes(" 503 ")) return { ...sample, failed: true };
      strictEqual(result.status, 0, result.output);
      if (name === OURS) strictEqual(pebble.counts(before).signed, 0, "A plan with no change sent a signed request.");
      return sample;
    };

    await bench.compare({
      title: `terraform apply, ${title}`,
      contenders: Object.fromEntries(entrants.map(([name, contender]) => [name, () => apply(name, contender)])),
      atMostRuns: { [TUNED]: peerRuns.tuned, [DEFAULTS]: peerRuns.defaults },
      rounds,
      targets: applyTargets,
    });
    if (planTargets === undefined) continue;
    const planners = entrants.filter(([name]) => name !== DEFAULTS);
    await bench.compare({
      title: `terraform plan with no change, ${title}`,
      contenders: Object.fromEntries(planners.map(([name, contender]) => [name, () => plan(name, contender)])),
      rounds: count === 1 ? 31 : 9,
      warmUp: true,
      targets: planTargets,
    });
  }
}
