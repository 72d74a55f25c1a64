import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { openMaterial } from "../../../src/resources/material.js";
import { CHECKOUT, run } from "../../rig/index.js";

const KILLER = join(CHECKOUT, "test/rig/kill-at-step.cjs");

/** Arguments for Node that deploy one resource as `stack` would. */
export function deployJob(stack, { kind }, inputs) {
  const prior = stack.states.get(`${kind}/${inputs.name}`);
  return { args: [join(__dirname, "deploy.cjs")], input: JSON.stringify({ kind, inputs, prior }) };
}

/**
 * Again and again, `prepare` sets the scene and gives a job, the job is killed at a step where it has not been yet, and
 * `recover` judges what is left. It ends with the first run that has no such step, and returns where each kill fell.
 */
export async function killAtEveryStep(prepare) {
  const kills: string[] = [];
  for (let step = 1; ; step++) {
    const { stack, job, recover } = await prepare(step);
    const env = { ...stack.env, CERTWRIGHT_RIG_SPARED_STEPS: JSON.stringify(kills) };
    const options = { cwd: stack.projectDir, env, input: job.input };
    const { status, stderr } = await run(process.execPath, ["--require", KILLER, ...job.args], options);
    if (status !== null) expect({ status, stderr }).toMatchObject({ status: 0 });
    const where = /^killed (.*)/m.exec(stderr)?.[1] ?? "not at all";
    await recover().catch((error) => {
      error.message = `Killed ${where} (step ${step}): ${error.message}`;
      throw error;
    });
    if (status === 0) return kills;
    kills.push(where);
    expect(kills.length).toBeLessThan(200);
  }
}

/** The store's certificate, after checking that the store has its key. */
export async function storedPair(stack, id) {
  const { certificate, key } = await openMaterial(id, stack.context);
  const parsed = new X509Certificate(certificate!.certificatePem);
  expect(parsed.checkPrivateKey(await key())).toBe(true);
  return parsed;
}

export const DELIVERY = { keyPath: "tls/key.pem", fullChainPath: "tls/chain.pem" };

/** The certificate that a server would read, after checking that the key beside it is its own. */
export function deliveredPair({ projectDir }) {
  const [key, chain] = [join(projectDir, DELIVERY.keyPath), join(projectDir, DELIVERY.fullChainPath)];
  if (!existsSync(key) || !existsSync(chain)) return undefined;
  const parsed = new X509Certificate(readFileSync(chain));
  expect(parsed.checkPrivateKey(createPrivateKey(readFileSync(key)))).toBe(true);
  return parsed;
}

export const bothSidesOf = (...steps) =>
  expect.arrayContaining(
    steps.flatMap((step) => ["before", "after"].map((side) => expect.stringMatching(`^${side} .*${step}`))),
  );
