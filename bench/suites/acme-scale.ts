// How the time and the requests grow with the number of names and of certificates.
import { join } from "node:path";
import { type Bind, type Pebble, startBind, startPebble, tempDir } from "../../test/rig/index.js";
import { type Bench, measureWorker, type Sample } from "../harness/index.js";
import { type Load, loadFor, verify } from "./acme/load.js";

const POLL = /POST \/my-order\/ -> calling handler/g;

/** Directory, nonce and account once. Order, finalize and download for each certificate, and two for each name. */
const minimumRequests = (certificates: number, names: number): number => 3 + certificates * (3 + 2 * names);

async function sample(file: string, load: Load, pebble: Pebble, bind?: Bind): Promise<Sample> {
  const polls = (): number => pebble.log().match(POLL)?.length ?? 0;
  const earlierPolls = polls();
  const options = { pebble, env: bind?.env, cwd: tempDir() };
  const input = { ...load, dnsServer: bind?.address };
  const { result, requests = NaN, ...rest } = await measureWorker(join(__dirname, "acme", file), input, options);
  verify(result, load, pebble);
  return { ...rest, requests: requests - (polls() - earlierPolls) };
}

export async function suite(bench: Bench): Promise<void> {
  const bind = await startBind();
  const pebble = await startPebble({ dns: bind });
  const [few, many] = bench.quick ? [2, 4] : [10, 100];
  const byNames = (names: number) => () => sample("library-worker.ts", loadFor(pebble, 1, names), pebble, bind);
  const byCertificates = (file: string, count: number) => () => sample(file, loadFor(pebble, count, 1), pebble);
  const frugal = (of: string, certificates: number, names: number) => ({
    of,
    atMostRequests: Math.floor(1.2 * minimumRequests(certificates, names)),
  });
  bench.note("Requests in this suite leave out the polls of an order.");
  try {
    await bench.compare({
      title: "Names in one certificate, by dns-01",
      contenders: { [`${few} names`]: byNames(few), [`${many} names`]: byNames(many) },
      warmUp: true,
      targets: [
        { of: `${many} names`, against: `${few} names`, atMostTimes: 12 },
        frugal(`${few} names`, 1, few),
        frugal(`${many} names`, 1, many),
      ],
    });
    await bench.compare({
      title: "Requests of the client alone",
      contenders: {
        "1 certificate": byCertificates("library-worker.ts", 1),
        [`${many} certificates`]: byCertificates("library-worker.ts", many),
      },
      rounds: 1,
      targets: [frugal("1 certificate", 1, 1), frugal(`${many} certificates`, many, 1)],
    });
    const [some, all] = [`${many} certificates`, `${many * 10} certificates`];
    await bench.compare({
      title: "Certificates through the resources and a file store",
      contenders: {
        [some]: byCertificates("store-worker.ts", many),
        [all]: byCertificates("store-worker.ts", many * 10),
      },
      rounds: 3,
      targets: [
        { of: all, against: some, atMostTimes: 12 },
        { of: all, underMb: 300 },
      ],
    });
  } finally {
    await Promise.all([pebble.stop(), bind.stop()]);
  }
}
