import type { X509Certificate } from "node:crypto";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { connect, createServer } from "node:tls";

export interface HandshakeOptions {
  /** What the server is given: its key and its full chain. */
  readonly key: string | Buffer;
  readonly cert: string | Buffer;
  /** All that the client trusts. */
  readonly ca: string;
  readonly servername: string;
}

/** Serves TLS on loopback and connects to it. Gives the certificate that the client accepted, or rejects. */
export async function handshake({ key, cert, ca, servername }: HandshakeOptions): Promise<X509Certificate> {
  const server = createServer({ key, cert }, (socket) => socket.on("error", () => undefined));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const client = connect({ host: "127.0.0.1", port: (server.address() as AddressInfo).port, ca, servername });
  try {
    await once(client, "secureConnect");
    return client.getPeerX509Certificate()!;
  } finally {
    client.destroy();
    server.close();
  }
}
