// How a HashiCorp go-plugin host finds its plugin: variables in, and one line out that says where to connect.
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmdirSync, rmSync } from "node:fs";
import { createSecureServer, createServer, type Http2SecureServer, type Http2Server } from "node:http2";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Environment } from "../../support/context.js";
import { signCertificate } from "../../x509/issue.js";
import { privateKeyToPem } from "../../x509/keys.js";

export const MAGIC_COOKIE = "d602bf8f470bc67ca7faa0386276bbdd4330efaf76d1a219cb4d6991ca9872b2";
const PROTOCOL_VERSION = "6";

/** A socket's whole path must fit in 104 bytes on macOS. */
const MAX_TEMP_DIR_BYTES = 70;

export interface Listener {
  readonly server: Http2Server | Http2SecureServer;
  /** Must be the first line on standard output. */
  readonly greeting: string;
}

/** Why this process cannot serve whoever started it, if it cannot. */
export function refusalOf(env: Environment): string | undefined {
  if (env.TF_PLUGIN_MAGIC_COOKIE !== MAGIC_COOKIE) {
    return 'This is a plugin, which Terraform or OpenTofu starts by itself. Run "certwright install-provider" to set it up.';
  }
  const offered = (env.PLUGIN_PROTOCOL_VERSIONS ?? PROTOCOL_VERSION).split(",");
  return offered.includes(PROTOCOL_VERSION) ? undefined : "Certwright needs Terraform 1.0 or later, or OpenTofu.";
}

/** Listens on a socket that only this user can reach, and that is removed when the process ends. */
export async function listen(env: Environment): Promise<Listener> {
  const { server, certificate } = createServerFor(env.PLUGIN_CLIENT_CERT);
  const parent = Buffer.byteLength(tmpdir()) > MAX_TEMP_DIR_BYTES ? "/tmp" : tmpdir();
  const folder = mkdtempSync(join(parent, "certwright-"));
  const socket = join(folder, "socket");
  process.once("exit", () => {
    rmSync(socket, { force: true });
    rmdirSync(folder);
  });
  await once(server.listen(socket), "listening");
  return { server, greeting: ["1", PROTOCOL_VERSION, "unix", socket, "grpc", certificate].join("|") };
}

/** The host sends no certificate only when its user has set `TF_DISABLE_PLUGIN_TLS`. */
function createServerFor(clientPem: string | undefined): Pick<Listener, "server"> & { certificate: string } {
  if (!clientPem) return { server: createServer(), certificate: "" };
  const { privateKey: key } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  // The host pins this certificate, and its key dies with the process, so the dates only have to suit any clock.
  const { pem, der } = signCertificate({
    key,
    subject: { commonName: "localhost" },
    names: ["localhost"],
    notBefore: new Date("2000-01-01"),
    notAfter: new Date("9999-01-01"),
  });
  const tls = { key: privateKeyToPem(key), cert: pem, ca: clientPem, requestCert: true, rejectUnauthorized: true };
  // The host decodes base64 without padding.
  return { server: createSecureServer(tls), certificate: der.toString("base64").replace(/=+$/, "") };
}
