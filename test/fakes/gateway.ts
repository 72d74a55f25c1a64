import { once } from "node:events";
import { createServer, type IncomingHttpHeaders } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { httpRequest } from "../rig/http.js";

interface Sent {
  readonly method: string;
  readonly path: string;
  readonly headers: IncomingHttpHeaders;
}

/** A reply in the server's place, or `lose` to let the server act and then cut the connection. */
type Fault = { readonly status: number; readonly body: string | object } | "lose" | undefined;

/** A plain HTTP proxy in front of one of the rig's servers, for the faults that those cannot be made to have. */
export async function startGateway(upstream: string) {
  const server = createServer(async (request, response) => {
    const { method = "", url: path = "", headers } = request;
    const body = await text(request);
    const fault = gateway.fault({ method, path, headers });
    if (typeof fault === "object") {
      response.writeHead(fault.status).end(typeof fault.body === "string" ? fault.body : JSON.stringify(fault.body));
      return;
    }
    const reply = await httpRequest(upstream + path, { method, headers, body });
    if (fault === "lose") response.destroy();
    else response.writeHead(reply.status, reply.headers).end(reply.body);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  const gateway = {
    address: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    fault: (_request: Sent): Fault => undefined,
    /** Strikes the next `times` requests that match. What is left of `times` tells whether it did. */
    strike(matches: (request: Sent) => boolean, fault: Fault, times = 1) {
      const left = { times };
      gateway.fault = (request) => (left.times > 0 && matches(request) && left.times-- ? fault : undefined);
      return left;
    },
    stop() {
      server.closeAllConnections();
      server.close();
    },
  };
  return gateway;
}
