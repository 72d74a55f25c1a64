import { once } from "node:events";
import { createServer } from "node:http";
import { Agent } from "node:https";
import { mapLimit } from "../../../src/support/concurrency.js";
import type { Load } from "./load.js";

/** With all orders polling at once its process is too busy to accept the CA's connections, and validation times out. */
const TUNED_CONCURRENCY = 20;

export interface PeerLoad extends Load {
  /** Short polls and kept connections, instead of its defaults. */
  readonly tuned: boolean;
}

export async function run({ directory, caBundle, httpPort, certificates, atOnce, tuned }: PeerLoad): Promise<string[]> {
  const acme = await import("acme-client");
  acme.axios.defaults.httpsAgent = new Agent({ ca: caBundle, keepAlive: tuned });
  const proofs = new Map<string, string>();
  const server = createServer((request, response) => response.end(proofs.get(request.url?.split("/").pop() ?? "")));
  await once(server.listen(httpPort, "127.0.0.1"), "listening");

  const pace = tuned ? { backoffMin: 20, backoffAttempts: 20 } : {};
  const client = new acme.Client({
    directoryUrl: directory,
    accountKey: await acme.crypto.createPrivateEcdsaKey(),
    ...pace,
  });
  await client.createAccount({ termsOfServiceAgreed: true });
  return mapLimit(certificates, tuned ? Math.min(atOnce, TUNED_CONCURRENCY) : atOnce, async (names) => {
    const [, csr] = await acme.crypto.createCsr({ altNames: [...names] }, await acme.crypto.createPrivateEcdsaKey());
    return client.auto({
      csr,
      challengePriority: ["http-01"],
      // Its own check would look the names up in public DNS.
      skipChallengeVerification: true,
      challengeCreateFn: (_authorization, { token }, proof) => Promise.resolve(proofs.set(token, proof)),
      challengeRemoveFn: (_authorization, { token }) => Promise.resolve(proofs.delete(token)),
    });
  });
}
