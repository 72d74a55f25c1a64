import { Backoff } from "../../../src/support/wait.js";
import { CHECKOUT, DAY_MS, httpOk, httpRequest, run, runOk, shiftedClock, tempDir } from "../../rig/index.js";
import { startFaultProxy, startPebble } from "../../rig/index.js";

const tsx = (args, env = {}) => run(process.execPath, ["-r", "tsx/cjs", ...args], { cwd: CHECKOUT, env });

test("a tool that cannot be installed fails the run with the remedy", async () => {
  const { status, stderr } = await tsx(["test/rig/install.ts", "pebble"], {
    PATH: "",
    CERTWRIGHT_RIG_CACHE: tempDir(),
  });
  expect(status).toBe(1);
  expect(stderr).toMatch(/Cannot install pebble[^]*needs Go/);
});

test("a server dies with the process that started it, even one that is killed", async () => {
  const script = `require("./test/rig/pebble.ts").startPebble().then(({ directory, caBundle }) => {
    console.log(JSON.stringify({ directory, caBundle }));
    process.kill(process.pid, "SIGKILL");
  })`;
  const { directory, caBundle } = JSON.parse((await tsx(["-e", script])).stdout);
  const probe = () => httpRequest(directory, { ca: caBundle }).catch((error) => error);
  const backoff = new Backoff({ deadline: Date.now() + 60_000 });
  while ((await probe()).code !== "ECONNREFUSED") expect(await backoff.wait()).toBe(true);
});

test("the clock of a child process can be shifted", async () => {
  const script = "JSON.stringify([Date.now(), new Date().getTime(), new Date(5).getTime()])";
  const [now, date, fixed] = JSON.parse(
    await runOk(process.execPath, ["-p", script], { env: shiftedClock(60 * DAY_MS) }),
  );
  // Adding zero turns -0 into 0.
  expect([now, date].map((ms) => Math.round((ms - Date.now()) / DAY_MS) + 0)).toEqual([0, 60]);
  expect(fixed).toBe(5);
});

test("the fault proxy answers in place of the CA, or drops a reply after the CA has acted", async () => {
  const pebble = await startPebble();
  const proxy = await startFaultProxy(pebble);
  const get = () => httpOk(proxy.directory, { ca: proxy.caBundle });
  proxy.inject({ match: "/dir", reply: { status: 503, body: "busy" } });
  proxy.inject({ match: "/dir", drop: "after" });

  await expect(get()).rejects.toThrow("503: busy");
  expect(pebble.counts().requests).toBe(0);
  await expect(get()).rejects.toMatchObject({ code: "ECONNRESET" });
  expect(pebble.counts().requests).toBe(1);
  expect(new URL(JSON.parse(await get()).newOrder).origin).toBe(new URL(proxy.directory).origin);
  await Promise.all([proxy.stop(), pebble.stop()]);
});
