import type * as Valibot from "valibot";
import { CertwrightError, isCertwrightError } from "../errors/index.js";
import { MINUTE } from "../support/duration.js";
import { printable } from "../support/text.js";
import { Backoff } from "../support/wait.js";
import { retryAfterMs } from "./headers.js";
import type { RateLimiter } from "./rate-limiter.js";
import { type HttpContext, type HttpReply, type HttpRequest, send } from "./transport.js";

export interface JsonReply extends HttpReply {
  /** The parsed body, or `undefined` when it is empty or not JSON, like a gateway's error page. */
  readonly json: unknown;
}

export interface RestRequest extends HttpRequest {
  /** Sent as the body, with its content type. */
  readonly json?: unknown;
  /**
   * Whether sending it twice is harmless. If not, it is repeated only when the server cannot have acted on it. Turn it
   * off for a compare-and-set. @default true, except for POST and PATCH
   */
  readonly idempotent?: boolean;
  /** Overrules the judgement by status: true to send again, false to return the reply. */
  readonly retryIf?: (reply: JsonReply) => boolean | undefined;
  /** @default 6 */
  readonly attempts?: number;
  /** No attempt starts after this, in `Date.now()` milliseconds. @default a minute from now */
  readonly deadline?: number;
  readonly limiter?: RateLimiter;
}

/**
 * Sends a request to a REST service, again while it is throttled or briefly unavailable, honouring `Retry-After`.
 * No status is an error here: when the attempts or the time run out, the caller gets the last reply to explain.
 */
export async function requestJson(request: RestRequest, context: HttpContext): Promise<JsonReply> {
  const { method, attempts = 6, deadline = Date.now() + MINUTE } = request;
  const idempotent = request.idempotent ?? (method !== "POST" && method !== "PATCH");
  const backoff = new Backoff({ deadline, signal: context.signal, firstMs: 100 });
  for (let attempt = 1; ; attempt++) {
    const again = async (notBeforeMs?: number): Promise<boolean> => attempt < attempts && backoff.wait(notBeforeMs);
    await request.limiter?.take(context.signal);
    let reply: JsonReply;
    try {
      reply = withJson(await send(encode(request), context));
    } catch (error) {
      if (isTransientError(error, idempotent) && (await again())) continue;
      throw error;
    }
    const retry = request.retryIf?.(reply) ?? isTransientStatus(reply.status, idempotent);
    if (!retry || !(await again(retryAfterMs(reply.headers)))) return reply;
  }
}

export function isTransientError(error: unknown, idempotent: boolean): boolean {
  return isCertwrightError(error, "HTTP_UNREACHABLE") || (idempotent && isCertwrightError(error, "HTTP_INTERRUPTED"));
}

/** 429 and 503 turn a request away. With the others, a server behind the one that answered may have acted. */
export function isTransientStatus(status: number, idempotent: boolean): boolean {
  return status === 429 || status === 503 || (idempotent && [408, 500, 502, 504].includes(status));
}

function encode(request: RestRequest): HttpRequest {
  const headers = { accept: "application/json", ...request.headers };
  if (request.json === undefined) return { ...request, headers };
  return {
    ...request,
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify(request.json),
  };
}

const utf8 = new TextDecoder();

export function withJson(reply: HttpReply): JsonReply {
  try {
    return { ...reply, json: JSON.parse(utf8.decode(reply.body)) };
  } catch {
    return { ...reply, json: undefined };
  }
}

/** Kept, because in the CommonJS build each `import()` copies the hundreds of exports anew. */
let valibot: Promise<Pick<typeof Valibot, "safeParse" | "getDotPath">> | undefined;

/** Checks a reply against a schema. The error names the field but never its value, which could be a secret. */
export async function parseReply<Schema extends Valibot.GenericSchema>(
  schema: Schema,
  reply: Pick<JsonReply, "url" | "status" | "json">,
): Promise<Valibot.InferOutput<Schema>> {
  const { safeParse, getDotPath } = await (valibot ??= import("valibot"));
  const result = safeParse(schema, reply.json, { abortEarly: true });
  if (result.success) return result.output;
  const field = printable(getDotPath(result.issues[0]) ?? "body", 100);
  throw invalidReply(reply, reply.json === undefined ? "is not JSON" : `has a missing or unexpected "${field}"`);
}

/** `fault` completes "the reply from URL …". */
export function invalidReply({ url, status }: Pick<HttpReply, "url" | "status">, fault: string): CertwrightError {
  return new CertwrightError("HTTP_REPLY_INVALID", `the reply from ${url} (HTTP ${status}) ${fault}`, {
    remedy: "Check that the address is that of the intended service, and that no proxy or login page answers for it.",
  });
}
