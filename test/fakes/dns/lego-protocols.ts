// The other ends of lego's exec and httpreq protocols, as a user would write them.
import { appendFileSync, chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir, writeFiles } from "../../rig/temp.js";
import { check, startApi } from "./api.js";
import { startNameServer } from "./name-server.js";

export async function startHttpReq() {
  const api = await startApi({
    throttled: [429, "Slow down", { "retry-after": "0" }],
    handle({ line, headers, body }, { records, secret }) {
      if (headers.authorization !== `Basic ${btoa(`ops:${secret}`)}`) return [401, "Unauthorized"];
      const { fqdn, value, ...rest } = JSON.parse(body);
      check(
        /^POST \/hook\/(present|cleanup)$/.test(line) && fqdn.endsWith(".") && Object.keys(rest).length === 0,
        "shape",
      );
      records.drop(fqdn.slice(0, -1), value);
      if (line.endsWith("present")) records.add(fqdn.slice(0, -1), value);
      return [204];
    },
  });
  const env = { HTTPREQ_ENDPOINT: `${api.url}/hook`, HTTPREQ_USERNAME: "ops", HTTPREQ_PASSWORD: api.secret };
  return { ...api, options: { type: "httpreq" }, env, credential: "HTTPREQ_PASSWORD" };
}

/** Writes an executable shell script into a new folder, and gives its path. */
export function writeScript(body: string) {
  const folder = tempDir("exec");
  writeFiles(folder, { hook: `#!/bin/sh\ncd "\${0%/*}"\n${body}\n` });
  chmodSync(join(folder, "hook"), 0o755);
  return join(folder, "hook");
}

/** A script that keeps each name's values in a file, one to a line. It is safe only if calls do not overlap. */
export async function startExecHook() {
  const program = writeScript(`
    grep -svxF -e "$3" "$2" > draft
    [ "$1" = cleanup ] || printf '%s\\n' "$3" >> draft
    mv draft "$2"`);
  const fileOf = (name: string) => join(program, "..", `${name}.`);
  const txt = (name: string) =>
    Promise.resolve(
      existsSync(fileOf(name)) ? readFileSync(fileOf(name), "utf8").split("\n").filter(Boolean).sort() : [],
    );
  const { address, stop } = await startNameServer({ txt });
  const seed = (name: string, value: string) => Promise.resolve(appendFileSync(fileOf(name), `${value}\n`));
  return {
    options: { type: "exec" },
    env: { EXEC_PATH: program, PATH: process.env.PATH! },
    resolver: address,
    txt,
    seed,
    stop,
  };
}
