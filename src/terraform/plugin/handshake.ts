// How a HashiCorp go-plugin host finds its plugin: variables in, and one line out that says where to connect.
import { once } from "node:events";
import { mkdtempSync, rmdirSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Environment } from "../../support/context.js";
import { createMutualTlsServer } from "./mutual-tls.js";

export const MAGIC_COOKIE = "d602bf8f470bc67ca7faa0386276bbdd4330efaf76d1a219cb4d6991ca9872b2";
const PROTOCOL_VERSION = "6";

/** A socket's whole path must fit in 104 bytes on macOS. */
const MAX_TEMP_DIR_BYTES = 70;

/** Why this process cannot serve whoever started it, if it cannot. */
export function refusalOf(env: Environment): string | undefined {
  if (env.TF_PLUGIN_MAGIC_COOKIE !== MAGIC_COOKIE) {
    return 'This is a plugin, which Terraform or OpenTofu starts by itself. Run "certwright install-provider" to set it up.';
  }
  const offered = (env.PLUGIN_PROTOCOL_VERSIONS ?? PROTOCOL_VERSION).split(",");
  return offered.includes(PROTOCOL_VERSION) ? undefined : "Certwright needs Terraform 1.0 or later, or OpenTofu.";
}

/**
 * Listens on a socket that only this user can reach, and that is removed when the process ends. `accept` gets the host's
 * connections. The result must be the first line on standard output.
 */
export async function listen(env: Environment, accept: (connection: Socket) => void): Promise<string> {
  // The host sends no certificate only when its user has set TF_DISABLE_PLUGIN_TLS.
  const { server, certificate } = env.PLUGIN_CLIENT_CERT
    ? createMutualTlsServer(env.PLUGIN_CLIENT_CERT, accept)
    : { server: createServer(accept), certificate: Buffer.of() };
  const parent = Buffer.byteLength(tmpdir()) > MAX_TEMP_DIR_BYTES ? "/tmp" : tmpdir();
  const folder = mkdtempSync(join(parent, "certwright-"));
  const path = join(folder, "socket");
  process.once("exit", () => {
    server.close(); // This unlinks the socket.
    rmdirSync(folder);
  });
  await once(server.listen(path), "listening");
  // The host decodes base64 without padding.
  return ["1", PROTOCOL_VERSION, "unix", path, "grpc", certificate.toString("base64").replace(/=+$/, "")].join("|");
}
