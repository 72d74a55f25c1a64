import { randomUUID } from "node:crypto";
import { Backoff } from "../../src/support/wait.js";
import { httpOk, httpRequest } from "./http.js";
import { freePort } from "./ports.js";
import { type Daemon, retryOnBusyPort, startDaemon } from "./process.js";
import { tempDir, writeFiles } from "./temp.js";
import { tool } from "./tools/index.js";

export interface OpenBao extends Daemon {
  readonly address: string;
  /** The root token. */
  readonly token: string;
  readonly unsealKey: string;
  /** `VAULT_ADDR` and `VAULT_TOKEN`. */
  readonly env: Record<string, string>;
  /** Calls `/v1/PATH` as root and gives the parsed reply. Throws unless it is a success. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- tests reach into replies of every shape
  readonly api: (method: string, path: string, body?: object) => Promise<any>;
}

function client(address: string, token: string): OpenBao["api"] {
  return async (method, path, body) => {
    const options = { method, headers: { "x-vault-token": token }, body: body && JSON.stringify(body) };
    return JSON.parse((await httpOk(`${address}/v1/${path}`, options)) || "null");
  };
}

async function until(what: string, isDone: () => Promise<boolean>): Promise<void> {
  const backoff = new Backoff({ deadline: Date.now() + 120_000, maxMs: 200 });
  while (!(await isDone())) if (!(await backoff.wait())) throw new Error(`OpenBao is still not ${what}.`);
}

type Started = Pick<OpenBao, "token" | "unsealKey"> & { readonly daemon: Daemon };

async function startInMemory(bao: string, port: number): Promise<Started> {
  const token = `root-${randomUUID()}`;
  const args = ["server", "-dev", "-dev-no-store-token", `-dev-listen-address=127.0.0.1:${port}`];
  const ready = /Root Token: /;
  const daemon = await startDaemon(bao, args, { cwd: tempDir("bao"), env: { BAO_DEV_ROOT_TOKEN_ID: token }, ready });
  return { daemon, token, unsealKey: /Unseal Key: (\S+)/.exec(daemon.log())![1]! };
}

async function startOnRaft(bao: string, port: number): Promise<Started> {
  const cwd = tempDir("bao");
  const address = `http://127.0.0.1:${port}`;
  const config = {
    storage: { raft: { path: cwd, node_id: "only", performance_multiplier: 1 } },
    listener: { tcp: { address: `127.0.0.1:${port}`, tls_disable: true } },
    api_addr: address,
    cluster_addr: `https://127.0.0.1:${port + 1}`,
  };
  writeFiles(cwd, { "bao.json": JSON.stringify(config) });
  const daemon = await startDaemon(bao, ["server", "-config=bao.json"], { cwd, ready: /server started/ });
  const anonymous = client(address, "");
  const { keys, root_token: token } = await anonymous("PUT", "sys/init", { secret_shares: 1, secret_threshold: 1 });
  await anonymous("PUT", "sys/unseal", { key: keys[0] });
  await until("active", async () => (await httpRequest(`${address}/v1/sys/health`)).status === 200);
  await client(address, token)("POST", "sys/mounts/secret", { type: "kv", options: { version: "2" } });
  return { daemon, token, unsealKey: keys[0] };
}

/** An unsealed server with KV version 2 at `secret/`: in memory, or with `raft` on durable storage. */
export async function startOpenBao({ raft = false } = {}): Promise<OpenBao> {
  const bao = await tool("bao");
  return retryOnBusyPort(async () => {
    const port = await freePort();
    const address = `http://127.0.0.1:${port}`;
    const { daemon, token, unsealKey } = await (raft ? startOnRaft : startInMemory)(bao, port);
    // A new KV mount refuses requests while it sets itself up.
    const probe = () => httpRequest(`${address}/v1/secret/config`, { headers: { "x-vault-token": token } });
    await until("serving secret/", async () => (await probe()).status === 200);
    const env = { VAULT_ADDR: address, VAULT_TOKEN: token };
    return { ...daemon, address, token, unsealKey, env, api: client(address, token) };
  });
}
