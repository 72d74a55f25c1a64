import { randomUUID } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { lookUpTxt } from "./bind.js";
import { httpOk } from "./http.js";
import { freePort } from "./ports.js";
import { type Daemon, retryOnBusyPort, runOk, startDaemon } from "./process.js";
import { tempDir, writeFiles } from "./temp.js";
import { tool } from "./tools/index.js";

export interface PowerDns extends Daemon {
  /** Where it answers DNS, as `127.0.0.1:port`. */
  readonly address: string;
  readonly apiUrl: string;
  readonly apiKey: string;
  /** `PDNS_API_URL` and `PDNS_API_KEY`. */
  readonly env: Record<string, string>;
  /** Calls `/api/v1/servers/localhost/PATH` and gives the parsed reply. Throws unless it is a success. */
  readonly api: (method: string, path: string, body?: object) => Promise<unknown>;
  readonly txt: (name: string) => Promise<string[]>;
}

const LOAD_SCHEMA = "import sqlite3, sys; sqlite3.connect('pdns.db').executescript(open(sys.argv[1]).read())";

/** The SQLite back end's files: among the unpacked packages, or else beside a server that was found on `PATH`. */
function findBackEnd(server: string): { schema: string; moduleDir: string | undefined } {
  const unpacked = join(server, "../../root/usr");
  const schema = [unpacked, join(server, "../..")]
    .flatMap((prefix) => ["pdns-backend-sqlite3/schema", "doc/pdns"].map((folder) => join(prefix, "share", folder)))
    .map((folder) => join(folder, "schema.sqlite3.sql"))
    .find(existsSync);
  if (schema === undefined) throw new Error(`${server} has no SQLite back end. Install pdns-backend-sqlite3.`);
  const libraries = existsSync(unpacked) ? readdirSync(join(unpacked, "lib")) : [];
  return { schema, moduleDir: libraries.map((name) => join(unpacked, "lib", name, "pdns")).find(existsSync) };
}

/** An authoritative server with its HTTP API on. */
export async function startPowerDns({ zones = ["example.com"] } = {}): Promise<PowerDns> {
  const server = await tool("pdns_server");
  const { schema, moduleDir } = findBackEnd(server);
  const apiKey = randomUUID();
  return retryOnBusyPort(async () => {
    const [port, apiPort] = await Promise.all([freePort(), freePort()]);
    const [address, apiUrl] = [`127.0.0.1:${port}`, `http://127.0.0.1:${apiPort}`];
    const cwd = tempDir("pdns");
    await runOk("python3", ["-c", LOAD_SCHEMA, schema], { cwd });
    const settings = [
      ...(moduleDir ? [`module-dir=${moduleDir}`] : []),
      ...["launch=gsqlite3", `gsqlite3-database=${cwd}/pdns.db`, "gsqlite3-pragma-synchronous=0", `socket-dir=${cwd}`],
      ...[`local-address=${address}`, "webserver-address=127.0.0.1", `webserver-port=${apiPort}`],
      ...["api=yes", `api-key=${apiKey}`, "disable-syslog=yes"],
      ...["cache-ttl=0", "query-cache-ttl=0", "negquery-cache-ttl=0", "zone-cache-refresh-interval=0"],
      // Left on, it asks its maker's name servers about security updates.
      "security-poll-suffix=",
    ];
    writeFiles(cwd, { "pdns.conf": `${settings.join("\n")}\n` });
    const api: PowerDns["api"] = async (method, path, body) => {
      const options = { method, headers: { "x-api-key": apiKey }, body: body && JSON.stringify(body) };
      return JSON.parse((await httpOk(`${apiUrl}/api/v1/servers/localhost/${path}`, options)) || "null");
    };
    const ready = async (log: string) => log.includes("ready to distribute") && Boolean(await api("GET", "zones"));
    const daemon = await startDaemon(server, [`--config-dir=${cwd}`], { cwd, ready });
    for (const zone of zones)
      await api("POST", "zones", { name: `${zone}.`, kind: "Native", nameservers: [`ns1.${zone}.`] });
    const env = { PDNS_API_URL: apiUrl, PDNS_API_KEY: apiKey };
    return { ...daemon, address, apiUrl, apiKey, env, api, txt: (name) => lookUpTxt(address, name) };
  });
}
