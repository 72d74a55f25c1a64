import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { createServer, type Server } from "node:net";

// Below the range from which the system picks, so that no outgoing connection takes a port before its server does.
const FIRST = 10_000;
const COUNT = 11_000;

function listen(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer();
    server.once("error", () => resolve(undefined)).listen(port, "127.0.0.1", () => resolve(server));
  });
}

async function isFree(port: number): Promise<boolean> {
  const tcp = await listen(port);
  if (tcp === undefined) return false;
  await new Promise((resolve) => tcp.close(resolve));
  return new Promise((resolve) => {
    const udp = createSocket("udp4");
    udp.once("error", () => udp.close(() => resolve(false)));
    udp.bind(port, "127.0.0.1", () => udp.close(() => resolve(true)));
  });
}

/**
 * A loopback port that is free for TCP and UDP. This process holds a twin port for as long as it lives, so no other
 * rig hands out the same one, however late it is used.
 */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 200; attempt++) {
    // Only even ports, because OpenBao takes the one after its own as well.
    const port = FIRST + 2 * randomInt(COUNT / 2);
    const twin = await listen(port + COUNT);
    twin?.unref();
    if (twin !== undefined && (await isFree(port))) return port;
    twin?.close();
  }
  throw new Error(`No loopback port is free between ${FIRST} and ${FIRST + 2 * COUNT}.`);
}
