import type * as Certwright from "../../../src/index.js";
import { mapLimit } from "../../../src/support/concurrency.js";
import type { Load } from "./load.js";

/** Named in a variable, so that the type checker does not need a build. */
const PACKAGE = "certwright";

export interface LibraryLoad extends Load {
  /** The `RFC2136_*` variables are set, and this is the server. Without it, http-01. */
  readonly dnsServer?: string;
}

export async function run({ certificates, atOnce, ...load }: LibraryLoad): Promise<string[]> {
  const { directory, caBundle, httpPort, dnsServer } = load;
  const certwright = (await import(PACKAGE)) as typeof Certwright;
  const solver =
    dnsServer === undefined
      ? certwright.createHttpSolver({ port: httpPort, address: "127.0.0.1" })
      : certwright.createDnsSolver({
          providers: [await certwright.createDnsProvider({ type: "rfc2136", resolvers: [dnsServer] })],
        });
  const client = new certwright.AcmeClient({ directory, caBundle, accountKey: await certwright.generateKey() });
  await client.createAccount({ acceptTerms: true });
  return mapLimit(
    certificates,
    atOnce,
    async (names) => (await client.obtain({ names, solvers: [solver] })).fullChainPem,
  );
}
