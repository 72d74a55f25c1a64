// The rig has an HTTP client of its own, so that a fault in the product's transport cannot hide itself.
import { request as plain, type IncomingHttpHeaders, type OutgoingHttpHeaders } from "node:http";
import { request as secure } from "node:https";
import { join } from "node:path";
import { readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { runOk } from "./process.js";
import { tempDir } from "./temp.js";
import { tool } from "./tools/index.js";

export interface Reply {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: string;
}

export interface RequestOptions {
  readonly method?: string;
  readonly headers?: OutgoingHttpHeaders;
  readonly body?: string | Uint8Array;
  readonly ca?: string;
}

export function httpRequest(url: string, { body, headers, ...options }: RequestOptions = {}): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const send = url.startsWith("https:") ? secure : plain;
    send(url, { ...options, headers: { "user-agent": "certwright-rig", ...headers }, agent: false }, (response) => {
      const { statusCode = 0, headers } = response;
      buffer(response).then((bytes) => resolve({ status: statusCode, headers, body: bytes.toString() }), reject);
    })
      .on("error", reject)
      .end(body);
  });
}

/** The body of a reply that has to be a success. */
export async function httpOk(url: string, options?: RequestOptions): Promise<string> {
  const { status, body } = await httpRequest(url, options);
  if (status < 200 || status > 299) throw new Error(`${url} answered ${status}: ${body}`);
  return body;
}

export interface TlsIdentity {
  readonly cert: string;
  readonly key: string;
  readonly certPath: string;
  readonly keyPath: string;
}

/** A self-signed certificate for `localhost`, 127.0.0.1 and ::1, for the rig's own servers. */
export async function loopbackTls(): Promise<TlsIdentity> {
  const folder = tempDir("tls");
  const [certPath, keyPath] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  await runOk(await tool("openssl"), [
    ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "3650"],
    ...["-subj", "/CN=Certwright test rig", "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1,IP:::1"],
    ...["-out", certPath, "-keyout", keyPath],
  ]);
  return { cert: readFileSync(certPath, "utf8"), key: readFileSync(keyPath, "utf8"), certPath, keyPath };
}
