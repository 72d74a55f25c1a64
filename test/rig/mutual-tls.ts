import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { connect, createServer, type TLSSocket } from "node:tls";

export interface Peer {
  readonly key: string;
  /** Its full chain. */
  readonly cert: string;
}

export interface MutualOptions {
  readonly server: Peer;
  readonly client: Peer;
  /** All that either side trusts. */
  readonly ca: string;
  /** With these the server checks every certificate on the client's chain. */
  readonly crl?: readonly string[];
  readonly servername: string;
}

/** A handshake on loopback in which both sides verify. Gives `accepted`, or OpenSSL's code for the server's refusal. */
export async function mutualHandshake({ server, client, ca, crl, servername }: MutualOptions): Promise<string> {
  const listener = createServer({ ...server, ca, crl: crl && [...crl], requestCert: true, rejectUnauthorized: false });
  const accepted = once(listener, "secureConnection") as Promise<[TLSSocket]>;
  await once(listener.listen(0, "127.0.0.1"), "listening");
  const { port } = listener.address() as AddressInfo;
  const socket = connect({ ...client, host: "127.0.0.1", port, ca, servername });
  try {
    const [[peer]] = await Promise.all([accepted, once(socket, "secureConnect")]);
    peer.on("error", () => undefined);
    return peer.authorized ? "accepted" : String(peer.authorizationError);
  } finally {
    socket.destroy();
    listener.close();
  }
}
