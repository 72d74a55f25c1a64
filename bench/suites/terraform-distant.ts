// The same comparison with a CA that behaves as one on the internet does. Its waits are everyone's, so it has no targets.
import { startBind } from "../../test/rig/index.js";
import type { Bench } from "../harness/index.js";
import { compareLoads } from "./terraform/comparisons.js";
import { REQUESTS_PER_SECOND, startDistantCa } from "./terraform/distant-ca.js";

const ONCE_TUNED = { tuned: 1, defaults: 0 };

export async function suite(bench: Bench): Promise<void> {
  bench.note("Every request takes 50 ms more, a validation about a second, and Let's Encrypt's request limits apply.");
  const bind = await startBind();
  const pebble = await startDistantCa(bind);
  try {
    await compareLoads(bench, { pebble, bind, requestsPerSecond: REQUESTS_PER_SECOND }, [
      {
        title: "one name",
        certificates: 1,
        namesEach: 1,
        rounds: 3,
        peerRuns: { tuned: 3, defaults: 1 },
        planTargets: [],
      },
      { title: "ten names in one certificate", certificates: 1, namesEach: 10, rounds: 3, peerRuns: ONCE_TUNED },
      { title: "100 certificates", certificates: 100, namesEach: 1, rounds: 1, peerRuns: ONCE_TUNED, planTargets: [] },
    ]);
  } finally {
    await Promise.all([pebble.stop(), bind.stop()]);
  }
}
