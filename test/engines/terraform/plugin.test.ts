// What the Terraform on this machine never does, played by a client of our own against the real provider process.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:http2";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import { dnsProvider } from "../../../src/resources/dns/definition.js";
import { terraformFields } from "../../../src/terraform/fields.js";
import { MAGIC_COOKIE } from "../../../src/terraform/plugin/handshake.js";
import { METHODS } from "../../../src/terraform/plugin/messages.js";
import { encodeValues } from "../../../src/terraform/values.js";
import { privateKeyToPem } from "../../../src/x509/keys.js";
import { toPem } from "../../../src/x509/pem.js";
import { makeCa, makeLeaf } from "../../fakes/certificates.js";
import { CHECKOUT, run, tempDir } from "../../rig/index.js";

const MAIN = join(CHECKOUT, "dist/terraform/main.js");
const typeName = "certwright_dns_provider";
const credentialsOf = ({ key, certificate }) => ({ key: privateKeyToPem(key), cert: certificate.pem });

let provider: ChildProcess;
let host: Awaited<ReturnType<typeof makeCa>>;
let server: ConnectionOptions;

beforeAll(async () => {
  host = await makeCa("localhost");
  const env = { ...process.env, TF_PLUGIN_MAGIC_COOKIE: MAGIC_COOKIE, PLUGIN_CLIENT_CERT: host.certificate.pem };
  provider = spawn(process.execPath, [MAIN], { cwd: tempDir("plugin"), env, stdio: ["ignore", "pipe", "inherit"] });
  const [, , , path, , certificate] = String((await once(provider.stdout!, "data"))[0]).split("|");
  const ca = toPem("CERTIFICATE", Buffer.from(certificate!, "base64"));
  server = { path, ca, servername: "localhost", ALPNProtocols: ["h2"] };
});
afterAll(() => provider.kill());

async function send(path: string, message: Uint8Array, credentials: object = credentialsOf(host)): Promise<Buffer> {
  const session = connect("https://localhost", { createConnection: () => connectTls({ ...server, ...credentials }) });
  const stream = session.on("error", () => undefined).request({ ":method": "POST", ":path": path });
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  try {
    const reply = await buffer(stream.end(Buffer.concat([prefix, message])));
    if (reply.length === 0) throw new Error("There was no answer.");
    return reply.subarray(5);
  } finally {
    session.destroy();
  }
}

async function summaries(method: keyof typeof METHODS, request: object): Promise<string[]> {
  const [requests, responses] = METHODS[method];
  const { diagnostics = [] } = responses.decode(await send(`/tfplugin6.Provider/${method}`, requests.encode(request)));
  return diagnostics.map(({ summary }) => summary);
}

test("only the holder of the host's own certificate is answered", async () => {
  const ask = (credentials: object) => send("/tfplugin6.Provider/GetFunctions", Buffer.of(), credentials);
  await expect(ask({})).rejects.toThrow();
  await expect(ask(credentialsOf(await makeCa("localhost")))).rejects.toThrow();
  await expect(ask(credentialsOf(await makeLeaf(host)))).rejects.toThrow();
  await expect(ask(credentialsOf(host))).resolves.toHaveLength(0);
});

test("a Terraform without write-only attributes may use references, and is told why it may not use literals", async () => {
  const validate = (values: object) =>
    summaries("ValidateResourceConfig", {
      typeName,
      config: encodeValues(terraformFields(dnsProvider).inputs, { name: "zone", type: "cloudflare", ...values }),
    });
  expect(await validate({ apiToken: "env:TOKEN" })).toEqual([]);
  expect(await validate({ apiTokenWo: "a token", apiTokenWoVersion: 1 })).toEqual([
    "INVALID_INPUT: api_token_wo: write-only attributes need Terraform or OpenTofu 1.11",
  ]);
});

test("a state that is too new, or has lost its private part, is refused by name", async () => {
  const json = Buffer.from(JSON.stringify({ id: "file:.certwright#dns-provider/zone" }));
  expect(await summaries("UpgradeResourceState", { typeName, version: 99, rawState: { json } })).toEqual([
    expect.stringMatching(/^STATE_TOO_NEW/),
  ]);
  expect(await summaries("ReadResource", { typeName, currentState: { json } })).toEqual([
    expect.stringMatching(/^STATE_INCOMPLETE/),
  ]);
});

test("an internal error is a diagnostic, and the process lives on", async () => {
  const config = { msgpack: Buffer.of(0xc1) };
  expect(await summaries("ValidateResourceConfig", { typeName, config })).toEqual([expect.stringMatching(/^INTERNAL/)]);
  expect(await summaries("GetFunctions", {})).toEqual([]);
});

test("it ends when it is told to shut down", async () => {
  const exited = once(provider, "exit");
  await send("/plugin.GRPCController/Shutdown", Buffer.of());
  expect(await exited).toEqual([0, null]);
});

test("started by hand, it says what it is", async () => {
  expect(await run(process.execPath, [MAIN])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("This is a plugin"),
  });
});
