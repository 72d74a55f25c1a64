// An example's whole life under a real engine, with Pebble as the CA and BIND as the name server.
import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import {
  type Bind,
  DAY_MS,
  type Deployment,
  findLeaks,
  handshake,
  keysInStore,
  type Pebble,
} from "../../test/rig/index.js";
import { shiftedClock, startBind, startExample, startPebble, tool } from "../../test/rig/index.js";
import { heading, seen, step, summarize } from "./narrate.js";

const DOMAIN = "example.com";
const DAYS_LATER = 70;

export async function showAcme(engine: "pulumi" | "terraform"): Promise<void> {
  const example = engine === "pulumi" ? "pulumi/acme" : "cdktf/acme";
  heading(`A certificate over ACME: examples/${example} under ${basename(await tool(engine))}`);
  const bind = await startBind();
  const pebble = await startPebble({ dns: bind });
  const settings = { domain: DOMAIN, directory: pebble.directory, resolvers: [bind.address] };
  console.log(`The CA is Pebble at ${pebble.directory}, and the name server is BIND at ${bind.address}.`);
  const deployment = await startExample(example, settings, { ...bind.env, NODE_EXTRA_CA_CERTS: pebble.caBundlePath });
  try {
    await walkThrough(deployment, pebble, bind);
  } finally {
    await Promise.all([deployment.stop(), pebble.stop(), bind.stop()]);
  }
}

async function walkThrough(deployment: Deployment, pebble: Pebble, bind: Bind): Promise<void> {
  async function serve(): Promise<string[]> {
    const read = (file: string): string => readFileSync(join(deployment.dir, "tls", file), "utf8");
    const served = await handshake({
      key: read("key.pem"),
      cert: read("chain.pem"),
      ca: pebble.root,
      servername: `www.${DOMAIN}`,
    });
    return [
      summarize(served.toString()),
      "A client that trusts only Pebble's root accepts a server with the delivered files.",
    ];
  }

  await step("Deploy", async () => {
    await deployment.deploy();
    return serve();
  });
  await step("Deploy again", async () => {
    const before = pebble.counts();
    await deployment.deploy();
    return [seen(pebble.counts(before).signed === 0, "Nothing is ordered, and no signed request is sent.")];
  });
  const later = shiftedClock(DAYS_LATER * DAY_MS);
  await step(`Preview, with the clock ${DAYS_LATER} days on`, async () => {
    const { changes, output } = await deployment.preview(later);
    const reason = /update_?reason\s*[:=] "(.*?)"/i.exec(output)?.[1];
    return [
      seen(
        changes.site === "update" && reason !== undefined,
        `The certificate will be updated in place: ${String(reason)}.`,
      ),
    ];
  });
  await step("Deploy on that day", async () => {
    const before = pebble.counts();
    await deployment.deploy(later);
    return [
      seen(
        pebble.counts(before).issued === 1,
        "It is renewed. The CA keeps the real time, so the dates are as before.",
      ),
      ...(await serve()),
    ];
  });
  await step("Search the state and the engine's output for secrets", async () => {
    const keys = keysInStore(join(deployment.dir, ".certwright"));
    const leaks = findLeaks([...keys, bind.tsig.secret], (await deployment.inspect()).traces);
    return [
      seen(
        leaks.length === 0,
        `None of the store's ${keys.length} private keys is there in any encoding, and nor is the DNS credential.`,
      ),
    ];
  });
  await step("Destroy", async () => {
    await deployment.destroy();
    const records = await bind.txt(`_acme-challenge.${DOMAIN}`);
    return [
      seen(
        pebble.counts().revocations === 0 && records.length === 0,
        "Nothing is revoked, and no challenge record is left in DNS.",
      ),
    ];
  });
}
