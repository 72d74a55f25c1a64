// Preloaded into a process to kill it at a chosen step. A step is the moment before or after anything that the world
// outside can see: an HTTP request, a DNS update, or a file of the store or of a delivery taking its name.
const { subscribe } = require("node:diagnostics_channel");
const fs = require("node:fs");

const fatal = Number(process.env.CERTWRIGHT_RIG_KILL_AT);
const counted = new RegExp(process.env.CERTWRIGHT_RIG_KILL_ONLY ?? "");
let steps = 0;

function step(what) {
  if (!counted.test(what) || ++steps !== fatal) return;
  fs.writeSync(2, `killed ${what}\n`);
  process.kill(process.pid, "SIGKILL");
}

// Killing on a reply's headers also stands for a reply that is lost after the server has acted.
subscribe("undici:request:create", ({ request }) => step(`before ${request.method} ${request.path}`));
subscribe("undici:request:headers", ({ request }) => step(`after ${request.method} ${request.path}`));

const isUpdate = (frame) => frame.length > 14 && (frame[4] & 0xf8) === 5 << 3;
subscribe("net.client.socket", ({ socket }) => {
  const { write } = socket;
  socket.write = function (data, ...rest) {
    if (Buffer.isBuffer(data) && data.readUInt16BE() === data.length - 2 && isUpdate(data)) {
      step("before a DNS update");
      socket.prependOnceListener("data", () => step("after a DNS update"));
    }
    return write.call(this, data, ...rest);
  };
});

for (const name of ["linkSync", "renameSync"]) {
  const original = fs[name];
  fs[name] = (from, to) => {
    step(`before writing ${to}`);
    original(from, to);
    step(`after writing ${to}`);
  };
}
