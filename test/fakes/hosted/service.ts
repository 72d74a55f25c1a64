import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import * as v from "valibot";

export interface Request<Body = unknown> {
  /** Such as `GET /v1/cas`, without the query. */
  readonly line: string;
  readonly params: string[];
  readonly query: Record<string, string | undefined>;
  readonly headers: IncomingHttpHeaders;
  readonly body: Body;
}

/** An answer other than a 200 with JSON. Handlers return or throw it. */
export class Answer extends Error {
  constructor(
    readonly status: number,
    readonly body?: unknown,
    readonly headers: Record<string, string> = {},
  ) {
    super(`HTTP ${status}`);
  }
}

export interface RouteOptions<Fields extends v.ObjectEntries> {
  /** The scope that it needs. */
  readonly needs?: string;
  readonly query?: readonly string[];
  readonly body?: Fields;
}

interface Route extends RouteOptions<v.ObjectEntries> {
  readonly pattern: RegExp;
  readonly handle: (request: Request<never>) => unknown;
}

/** `lost` acts and then drops the connection. A function runs first, and may return another fault. */
type Fault = Answer | "lost" | ((request: Request) => unknown);

/** A strict, stateful service on loopback. Whatever its vendor does not document is refused, and noted in `violations`. */
export abstract class FakeService {
  url = "";
  /** Added to the real time. */
  clockOffsetMs = 0;
  readonly requests: Request[] = [];
  readonly violations: string[] = [];
  readonly #routes: Route[] = [];
  #faults: { pattern: RegExp; fault: Fault; times: number }[] = [];
  readonly #server = createServer((request, response) => void this.#serve(request, response));

  abstract refusal(status: number, code: string, message?: string): Answer;
  protected abstract authorize(request: Request, needs: string | undefined): void;

  async start(): Promise<this> {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.url = `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
    return this;
  }

  /** Fails if anything undocumented was asked of it. */
  async stop(): Promise<void> {
    this.#server.closeAllConnections();
    await new Promise((resolve) => this.#server.close(resolve));
    if (this.violations.length > 0) throw new Error(`undocumented use:\n${this.violations.join("\n")}`);
  }

  now(): Date {
    return new Date(Date.now() + this.clockOffsetMs);
  }

  /** Applies to the next requests whose line matches. */
  inject(pattern: RegExp, fault: Fault, times = 1): void {
    this.#faults.push({ pattern, fault, times });
  }

  /** Forgets the requests so far, and the faults that are left. */
  reset(): void {
    this.requests.length = 0;
    this.#faults = [];
  }

  count(pattern: RegExp): number {
    return this.requests.filter(({ line }) => pattern.test(line)).length;
  }

  /** In `line`, `:name` is one segment and `*` any number. */
  route<Fields extends v.ObjectEntries>(
    line: string,
    options: RouteOptions<Fields>,
    handle: (request: Request<v.InferOutput<v.StrictObjectSchema<Fields, undefined>>>) => unknown,
  ): void {
    const pattern = new RegExp(`^${line.replace(/:\w+/g, "([^/]+)").replace("*", "(.+)")}$`);
    this.#routes.push({ ...options, pattern, handle });
  }

  async #serve(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const { pathname, searchParams } = new URL(incoming.url!, this.url);
    const raw = await text(incoming).catch(() => undefined);
    if (raw === undefined) return;
    const form = incoming.headers["content-type"] === "application/x-www-form-urlencoded";
    const request: Request = {
      line: `${incoming.method} ${pathname}`,
      params: [],
      query: Object.fromEntries(searchParams),
      headers: incoming.headers,
      body: form ? Object.fromEntries(new URLSearchParams(raw)) : raw === "" ? undefined : JSON.parse(raw),
    };
    this.requests.push(request);
    const injected = this.#faults.find(({ pattern, times }) => times > 0 && pattern.test(request.line));
    if (injected) injected.times--;
    const fault = typeof injected?.fault === "function" ? await injected.fault(request) : injected?.fault;
    const { status, body, headers } = fault instanceof Answer ? fault : await this.#answer(request);
    if (fault === "lost") return void response.destroy();
    const plain = typeof body === "string";
    response.writeHead(status, { "content-type": plain ? "application/x-pem-file" : "application/json", ...headers });
    response.end(plain ? body : JSON.stringify(body));
  }

  async #answer(request: Request): Promise<Answer> {
    const violation = (status: number, what: string) => {
      this.violations.push(`${request.line}: ${what}`);
      return this.refusal(status, "invalid_request", what);
    };
    const route = this.#routes.find(({ pattern }) => pattern.test(request.line));
    if (!route) return violation(404, "no such route");
    const stray = Object.keys(request.query).find((name) => !route.query?.includes(name));
    if (stray) return violation(400, `no such parameter: ${stray}`);
    if (/^P/.test(request.line) && !request.headers["content-type"]) return violation(400, "no content type");
    const body = v.safeParse(v.strictObject(route.body ?? {}), request.body ?? {});
    if (!body.success) return violation(400, `bad field: ${v.getDotPath(body.issues[0])}`);
    try {
      if (request.line.includes(" /v1/")) this.authorize(request, route.needs);
      const params = route.pattern.exec(request.line)!.slice(1).map(decodeURIComponent);
      const result = await route.handle({ ...request, params, body: body.output as never });
      return result instanceof Answer ? result : new Answer(result === undefined ? 204 : 200, result);
    } catch (error) {
      return error instanceof Answer ? error : violation(500, String(error));
    }
  }
}
