// Preloaded into a process to kill it at the first step that is not in CERTWRIGHT_RIG_SPARED_STEPS. A step is the
// moment before or after anything that the world outside can see: an HTTP request, a DNS update, or a file of the store
// or of a delivery taking its name. Steps have names, not numbers, because the number of polls differs between runs.
const { Socket } = require("node:dgram");
const { subscribe } = require("node:diagnostics_channel");
const fs = require("node:fs");
const { relative } = require("node:path");

const spared = JSON.parse(process.env.CERTWRIGHT_RIG_SPARED_STEPS ?? "[]");
// For work whose steps never vary, a number will do.
const first = Number(process.env.CERTWRIGHT_RIG_KILL_AT ?? 1);
const counted = new RegExp(process.env.CERTWRIGHT_RIG_KILL_ONLY ?? "");
const seen = [];

function step(what, detail = "") {
  if (!counted.test(`${what} ${detail}`)) return;
  seen.push(what);
  const name = `${what} #${seen.filter((each) => each === what).length}`;
  if (seen.length < first || spared.includes(name)) return;
  fs.writeSync(2, `killed ${name}\n`);
  process.kill(process.pid, "SIGKILL");
}

// Killing on a reply's headers also stands for a reply that is lost after the server has acted.
const endpoint = ({ method, path }) => `${method} /${path.split("/")[1]}`;
subscribe("undici:request:create", ({ request }) => step(`before ${endpoint(request)}`, request.path));
subscribe("undici:request:headers", ({ request }) => step(`after ${endpoint(request)}`, request.path));

const UPDATE_OPCODE = 5;
const { send } = Socket.prototype;
Socket.prototype.send = function (message, ...rest) {
  if (message[2] >> 3 === UPDATE_OPCODE) {
    step("before a DNS update");
    this.prependOnceListener("message", () => step("after a DNS update"));
  }
  return send.call(this, message, ...rest);
};

/** Deeper folders have random names. */
function placeOf(file) {
  const [top, area, group, kind] = relative(".", file).split("/");
  return top === ".certwright" ? `/${area}/${group}/${group === "records" ? kind : ""}` : `/${top}/`;
}

for (const name of ["linkSync", "renameSync"]) {
  const original = fs[name];
  fs[name] = (from, to) => {
    const place = placeOf(to);
    step(`before writing in ${place}`);
    original(from, to);
    step(`after writing in ${place}`);
  };
}
