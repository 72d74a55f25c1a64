import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { connect } from "node:net";
import type { SolverOptions } from "../../acme/solver.js";
import { CertwrightError, messageOf, systemCodeOf } from "../../errors/index.js";
import { throwIfAborted } from "../../support/wait.js";
import { formatServer, type ServerAddress } from "./names.js";

export interface ExchangeOptions extends SolverOptions {
  /** Skip UDP. */
  readonly tcp?: boolean;
}

/** RFC 1035 §4.2.1: what every server takes over UDP. */
const MAX_UDP_BYTES = 512;
const HEADER_BYTES = 12;
const UDP_RESEND_MS = 800;
const UDP_TIMEOUT_MS = 2500;
const TCP_TIMEOUT_MS = 8000;
/** The last look before a deadline still gets time for an answer. */
const MIN_TIMEOUT_MS = 500;

/** Sends one DNS message and returns the reply: over UDP, and over TCP if that is truncated or gets no answer. */
export async function exchange(server: ServerAddress, message: Buffer, options: ExchangeOptions): Promise<Buffer> {
  if (!options.tcp && message.length <= MAX_UDP_BYTES) {
    const reply = await overUdp(server, message, options).catch(() => undefined);
    if (reply && !isTruncated(reply)) return reply;
  }
  try {
    return await overTcp(server, message, options);
  } catch (cause) {
    throwIfAborted(options.signal);
    const problem = `the DNS server ${formatServer(server)} did not answer (${systemCodeOf(cause) ?? messageOf(cause)})`;
    throw new CertwrightError("DNS_SERVER_UNREACHABLE", problem, {
      remedy: "Check the address, and that UDP and TCP to that port are allowed from here.",
      cause,
    });
  }
}

const isTruncated = (reply: Buffer): boolean => (reply.readUInt8(2) & 0x02) !== 0;

function isReplyTo(message: Buffer, reply: Buffer): boolean {
  return (
    reply.length >= HEADER_BYTES && reply.readUInt16BE(0) === message.readUInt16BE(0) && reply.readUInt8(2) >= 0x80
  );
}

async function overUdp({ host, port }: ServerAddress, message: Buffer, options: SolverOptions): Promise<Buffer> {
  const { address, family } = await lookup(host);
  return attempt(UDP_TIMEOUT_MS, options, (resolve, reject) => {
    // A socket per message gets a random port, and once connected it hears from that server only (RFC 5452 §9).
    const socket = createSocket(family === 6 ? "udp6" : "udp4");
    let resend: NodeJS.Timeout | undefined;
    socket.on("error", reject).on("message", (reply) => isReplyTo(message, reply) && resolve(reply));
    socket.once("connect", () => {
      const send = (): void => socket.send(message, (error) => error && reject(error));
      resend = setInterval(send, UDP_RESEND_MS);
      send();
    });
    socket.connect(port, address);
    return () => {
      clearInterval(resend);
      socket.close();
    };
  });
}

function overTcp(server: ServerAddress, message: Buffer, options: SolverOptions): Promise<Buffer> {
  return attempt(TCP_TIMEOUT_MS, options, (resolve, reject) => {
    // RFC 1035 §4.2.2: each message follows its length in two bytes, which also bounds what is read.
    const socket = connect({ ...server, noDelay: true });
    let received = Buffer.alloc(0);
    socket.on("error", reject).on("close", () => reject(new Error("it closed the connection")));
    socket.on("data", (chunk) => {
      received = Buffer.concat([received, chunk]);
      if (received.length < 2 || received.length < 2 + received.readUInt16BE(0)) return;
      const reply = received.subarray(2, 2 + received.readUInt16BE(0));
      if (isReplyTo(message, reply)) resolve(reply);
      else reject(new Error("what it sent is not a reply"));
    });
    socket.write(Buffer.concat([uint16(message.length), message]));
    return () => socket.destroy();
  });
}

export function uint16(value: number): Buffer {
  const bytes = Buffer.alloc(2);
  bytes.writeUInt16BE(value);
  return bytes;
}

/** Runs `start` until it settles, times out or is aborted, and then calls the function that it returned. */
async function attempt(
  timeoutMs: number,
  { signal, deadline }: SolverOptions,
  start: (resolve: (reply: Buffer) => void, reject: (error: Error) => void) => () => void,
): Promise<Buffer> {
  throwIfAborted(signal);
  const undo: (() => void)[] = [];
  try {
    return await new Promise<Buffer>((resolve, reject) => {
      const stop = (): void => reject(new Error("timed out"));
      const timer = setTimeout(stop, Math.max(MIN_TIMEOUT_MS, Math.min(timeoutMs, deadline - Date.now())));
      const own = AbortSignal.any([signal]);
      own.addEventListener("abort", stop);
      undo.push(
        () => clearTimeout(timer),
        () => own.removeEventListener("abort", stop),
      );
      undo.push(start(resolve, reject));
    });
  } finally {
    for (const step of undo) step();
  }
}
