import { once } from "node:events";
import { createServer, type RequestListener, type Server } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { type AddressInfo, connect } from "node:net";
import { join } from "node:path";
import * as v from "valibot";
import { readCaBundle } from "../../../src/http/ca-bundle.js";
import { parseReply, requestJson } from "../../../src/http/rest.js";
import { send } from "../../../src/http/transport.js";
import { createContext } from "../../../src/support/context.js";
import { VERSION } from "../../../src/support/version.js";
import { privateKeyToPem } from "../../../src/x509/index.js";
import { makeCa, makeLeaf } from "../../fakes/certificates.js";
import { freePort } from "../../rig/ports.js";
import { tempDir, writeFiles } from "../../rig/temp.js";

const context = createContext({ env: {} });
const servers: Server[] = [];

async function listen(server: Server, scheme = "http") {
  servers.push(server);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `${scheme}://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
const serve = (listener: RequestListener) => listen(createServer(listener));

async function serveTls() {
  const ca = await makeCa("Root");
  const { key, certificate } = await makeLeaf(ca, { names: ["127.0.0.1"] });
  const server = createTlsServer({ key: privateKeyToPem(key), cert: certificate.pem }, (_request, response) =>
    response.end("hello"),
  );
  return { url: await listen(server, "https"), root: ca.certificate.pem };
}

/** Answers with these statuses in turn. 0 cuts the connection. */
async function serveInTurn(...statuses: number[]) {
  const seen: string[] = [];
  const url = await serve((request, response) => {
    const status = statuses[seen.push(request.method!) - 1];
    if (status) response.writeHead(status).end("{}");
    else response.destroy();
  });
  return { url, seen };
}

afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));

describe("send", () => {
  test("names our version, and keeps one connection, also after HEAD", async () => {
    const seen = new Set<string>();
    const url = await serve(({ socket, headers }, response) => {
      seen.add(`${headers["user-agent"]!.split(" ")[0]} ${socket.remotePort}`);
      response.setHeader("content-length", 0).end();
    });
    for (const method of ["HEAD", "POST", "GET"] as const) {
      await send({ method, url }, context);
      await new Promise(setImmediate);
    }
    expect([...seen]).toEqual([expect.stringContaining(`certwright/${VERSION} `)]);
  });

  test("returns a redirect instead of following it", async () => {
    const url = await serve((_request, response) => response.writeHead(302, { location: "/elsewhere" }).end());
    expect(await send({ url }, context)).toMatchObject({ status: 302, headers: { location: "/elsewhere" } });
  });

  test("tells a request that never left from one that may have arrived", async () => {
    await expect(send({ url: `http://127.0.0.1:${await freePort()}` }, context)).rejects.toThrow("HTTP_UNREACHABLE");
    await expect(send({ url: (await serveInTurn(0)).url }, context)).rejects.toThrow("HTTP_INTERRUPTED");
  });

  test("ends at its size limit, its time limit, or a cancellation", async () => {
    const abort = new AbortController();
    const url = await serve((request, response) =>
      request.url === "/abort" ? abort.abort() : response.write("x".repeat(100)),
    );
    await expect(send({ url, maxBytes: 99 }, context)).rejects.toThrow("HTTP_REPLY_TOO_LARGE");
    await expect(send({ url, timeoutMs: 50 }, context)).rejects.toThrow("no reply within 0.05s");
    await expect(send({ url: `${url}/abort` }, { ...context, signal: abort.signal })).rejects.toThrow("CANCELLED");
  });

  test("sends a URL's credentials, and shows neither them nor its query", async () => {
    const report = jest.fn();
    const origin = await serve((request, response) => response.end(request.headers.authorization));
    const reply = await send(
      { url: `${origin.replace("//", "//me:p%40ss@")}/path?token=hush` },
      { ...context, report },
    );
    expect(String(reply.body)).toBe(`Basic ${btoa("me:p@ss")}`);
    expect(reply.url).toBe(`${origin}/path`);
    expect(report.mock.calls).toEqual([["debug", expect.stringContaining(`GET ${origin}/path -> 200`)]]);
  });

  test("trusts a private root only from caBundle or NODE_EXTRA_CA_CERTS", async () => {
    const { url, root } = await serveTls();
    const projectDir = tempDir();
    writeFiles(projectDir, { "root.pem": root });
    await expect(send({ url }, context)).rejects.toThrow("HTTP_TLS_UNTRUSTED");
    await expect(send({ url, caBundle: (await makeCa("Other")).certificate.pem }, context)).rejects.toThrow(
      "HTTP_TLS_UNTRUSTED",
    );
    const env = { NODE_EXTRA_CA_CERTS: join(projectDir, "root.pem") };
    expect((await send({ url }, { ...context, env })).status).toBe(200);
    for (const setting of [root.replaceAll("\n", "\r\n  "), "root.pem", "file:root.pem", "env:ROOT"]) {
      const caBundle = await readCaBundle(setting, { env: { ROOT: root }, projectDir });
      expect((await send({ url, caBundle }, context)).status).toBe(200);
    }
  });

  test("tunnels HTTPS through the proxy in the environment", async () => {
    const { url, root } = await serveTls();
    const targets: string[] = [];
    const proxy = createServer().on("connect", (request, socket) => {
      targets.push(request.url!);
      const upstream = connect(Number(new URL(url).port), "127.0.0.1", () => socket.write("HTTP/1.1 200 OK\r\n\r\n"));
      socket
        .on("error", () => undefined)
        .pipe(upstream.on("error", () => undefined))
        .pipe(socket);
    });
    const reply = await send({ url, caBundle: root }, { ...context, env: { HTTPS_PROXY: await listen(proxy) } });
    expect([String(reply.body), targets]).toEqual(["hello", [new URL(url).host]]);
  });
});

describe("requestJson", () => {
  test.each([
    ["GET", [500, 0, 200], 200],
    ["POST", [429, 503, 201], 201],
    ["POST", [502], 502],
    ["PUT", [404], 404],
    ["GET", [503, 503, 503], 503],
  ] as const)("%s that meets %j ends with %i", async (method, statuses, status) => {
    const { url, seen } = await serveInTurn(...statuses);
    expect((await requestJson({ method, url, attempts: 3 }, context)).status).toBe(status);
    expect(seen).toHaveLength(statuses.length);
  });

  test("does not repeat a POST that may have arrived", async () => {
    const { url, seen } = await serveInTurn(0, 200);
    await expect(requestJson({ method: "POST", url, json: {} }, context)).rejects.toThrow("HTTP_INTERRUPTED");
    expect(seen).toHaveLength(1);
  });

  test("does not wait for a Retry-After beyond the deadline", async () => {
    const listener = jest.fn((_request, response) => response.writeHead(429, { "retry-after": "3600" }).end());
    expect((await requestJson({ url: await serve(listener) }, context)).status).toBe(429);
    expect(listener).toHaveBeenCalledTimes(1);
  });

  test("an unexpected reply is refused by the field's name, without its value", async () => {
    const reply = { url: "https://example.com", status: 200, json: { auth: { ttl: "hush" } } };
    const error = await parseReply(v.object({ auth: v.object({ ttl: v.number() }) }), reply).catch(String);
    expect(error).toContain('"auth.ttl"');
    expect(error).not.toContain("hush");
  });
});
