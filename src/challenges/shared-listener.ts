import { once } from "node:events";
import type { Server, Socket } from "node:net";
import { CertwrightError, messageOf, systemCodeOf } from "../errors/index.js";
import { quote } from "../support/text.js";

export interface ListenerAddress {
  readonly port: number;
  /** Without it, every interface. */
  readonly address?: string | undefined;
}

interface Open<Proof> {
  readonly proofs: Map<string, Proof>;
  readonly close: () => Promise<void>;
}

/** Any client on the network can connect, so none may hold a socket for long. */
const IDLE_TIMEOUT_MS = 10_000;

/**
 * The listeners of one challenge type. Every order in the process that names the same port shares one, which is open
 * only while it has a proof to serve.
 */
export class SharedListeners<Proof> {
  readonly #challenge: string;
  readonly #createServer: (proofs: ReadonlyMap<string, Proof>) => Server;
  readonly #open = new Map<string, Open<Proof>>();
  #turn: Promise<unknown> = Promise.resolve();

  constructor(challenge: string, createServer: (proofs: ReadonlyMap<string, Proof>) => Server) {
    this.#challenge = challenge;
    this.#createServer = createServer;
  }

  publish(where: ListenerAddress, name: string, proof: Proof): Promise<void> {
    return this.#inTurn(async () => {
      const listener = this.#open.get(keyOf(where)) ?? (await this.#listen(where));
      this.#open.set(keyOf(where), listener);
      listener.proofs.set(name, proof);
    });
  }

  withdraw(where: ListenerAddress, name: string): Promise<void> {
    return this.#inTurn(async () => {
      const listener = this.#open.get(keyOf(where));
      if (!listener?.proofs.delete(name) || listener.proofs.size > 0) return;
      this.#open.delete(keyOf(where));
      await listener.close();
    });
  }

  /** One step at a time, so that an order that starts as another ends never finds the port still taken. */
  #inTurn(step: () => Promise<void>): Promise<void> {
    const result = this.#turn.then(step);
    this.#turn = result.catch(() => undefined);
    return result;
  }

  async #listen(where: ListenerAddress): Promise<Open<Proof>> {
    const proofs = new Map<string, Proof>();
    const sockets = new Set<Socket>();
    const server = this.#createServer(proofs).on("connection", (socket) => {
      sockets.add(socket);
      socket.setTimeout(IDLE_TIMEOUT_MS, () => socket.destroy()).once("close", () => sockets.delete(socket));
    });
    try {
      await once(server.listen({ port: where.port, host: where.address }), "listening");
    } catch (cause) {
      throw cannotListen(this.#challenge, where, cause);
    }
    // Failing to accept one connection must not end the process. The CA reports what it could not fetch.
    server.on("error", () => undefined);
    const close = async (): Promise<void> => {
      const closed = once(server.close(), "close");
      for (const socket of sockets) socket.destroy();
      await closed;
    };
    return { proofs, close };
  }
}

export function keyOf({ port, address = "" }: ListenerAddress): string {
  return `${address}:${port}`;
}

function cannotListen(challenge: string, { port, address }: ListenerAddress, cause: unknown): CertwrightError {
  const forward = "choose another port and forward the CA's requests to it";
  const reasons: Readonly<Record<string, readonly [string, string]>> = {
    EADDRINUSE: ["another program has the port", `Stop that program, use a webroot or DNS instead, or ${forward}.`],
    EACCES: ["the port is privileged", `Run with the CAP_NET_BIND_SERVICE capability, or ${forward}.`],
    EADDRNOTAVAIL: ["this machine has no such address", "Give one of its addresses, or leave the address out."],
  };
  const [reason, remedy] = reasons[systemCodeOf(cause) ?? ""] ?? [messageOf(cause), "Check the port and the address."];
  const place = `port ${port}${address === undefined ? "" : ` of ${quote(address)}`}`;
  return new CertwrightError("CHALLENGE_PORT_UNAVAILABLE", `cannot listen for ${challenge} on ${place}: ${reason}`, {
    remedy,
    cause,
  });
}
