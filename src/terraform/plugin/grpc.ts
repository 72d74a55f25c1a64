// Unary gRPC over node:http2, which starts in a fraction of a gRPC library's time. Terraform starts us several times.
import { performServerHandshake, type ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";

/** Answers one message with another. It must not reject. */
export type Handler = (request: Uint8Array) => Promise<Uint8Array>;

const Status = { ok: "0", unimplemented: "12" } as const;
const RESPONSE_HEADERS = { ":status": 200, "content-type": "application/grpc" };
/** Before each message: one byte that says whether it is compressed, and four for its length. */
const PREFIX_BYTES = 5;

/** Serves the methods that `route` knows by their path, such as `/tfplugin6.Provider/ReadResource`. */
export function serveGrpc(connection: Socket, route: (path: string) => Handler | undefined): void {
  const session = performServerHandshake(connection);
  // A caller that has gone away needs no answer.
  session.on("error", () => undefined);
  session.on("stream", (stream, headers) => {
    stream.on("error", () => undefined);
    const handler = route(headers[":path"] ?? "");
    if (handler === undefined) {
      stream.respond({ ...RESPONSE_HEADERS, "grpc-status": Status.unimplemented }, { endStream: true });
      return;
    }
    const chunks: Buffer[] = [];
    stream.on("data", (chunk: Buffer) => chunks.push(chunk));
    stream.on("end", () => {
      if (!stream.aborted)
        void handler(Buffer.concat(chunks).subarray(PREFIX_BYTES)).then((reply) => answer(stream, reply));
    });
  });
}

function answer(stream: ServerHttp2Stream, reply: Uint8Array): void {
  if (stream.destroyed || stream.closed) return;
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(reply.length, 1);
  stream.respond(RESPONSE_HEADERS, { waitForTrailers: true });
  stream.once("wantTrailers", () => stream.sendTrailers({ "grpc-status": Status.ok }));
  stream.end(Buffer.concat([prefix, reply]));
}
