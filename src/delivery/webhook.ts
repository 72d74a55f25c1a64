// The sending half of Standard Webhooks 1.0.0, with symmetric signatures.
import { createHmac } from "node:crypto";
import { CertwrightError, invalidInput } from "../errors/index.js";
import { requestJson } from "../http/rest.js";
import type { Context } from "../support/context.js";
import { readSecret } from "../support/credentials.js";
import { SECOND } from "../support/duration.js";
import type { JsonObject } from "../support/json.js";

export interface Receiver {
  readonly url: string;
  /** A credential: one secret, or several with spaces between them. */
  readonly secret: string;
}

/** Posts one message, with a few quick retries. It throws unless the receiver accepted it. */
export async function postWebhook(
  { url, secret }: Receiver,
  id: string,
  payload: JsonObject,
  context: Context,
): Promise<void> {
  const body = JSON.stringify(payload);
  // Receivers compare this with their own clocks to refuse replays, so it is the real time of the attempt.
  const timestamp = String(Math.floor(Date.now() / SECOND));
  const signatures = (await readSecret(secret, context))
    .trim()
    .split(/\s+/)
    .map((each) => `v1,${createHmac("sha256", keyOf(each)).update(`${id}.${timestamp}.${body}`).digest("base64")}`);
  const headers = {
    "content-type": "application/json",
    "webhook-id": id,
    "webhook-timestamp": timestamp,
    "webhook-signature": signatures.join(" "),
  };
  const patience = { attempts: 3, timeoutMs: 10 * SECOND, deadline: Date.now() + 10 * SECOND };
  const reply = await requestJson(
    { method: "POST", url, headers, body, idempotent: true, secretPath: true, ...patience },
    context,
  );
  if (reply.status >= 200 && reply.status < 300) return;
  throw new CertwrightError("WEBHOOK_REFUSED", `${reply.url} answered HTTP ${reply.status}`, {
    remedy: "Check the webhook's URL, and that the receiver has the same secret.",
  });
}

function keyOf(secret: string): Buffer {
  const base64 = secret.replace(/^whsec_/, "");
  if (/^[A-Za-z0-9+/]{32,}={0,2}$/.test(base64)) return Buffer.from(base64, "base64");
  throw invalidInput(
    "the webhook's secret is not base64 of at least 24 bytes",
    'Make one with: echo "whsec_$(openssl rand -base64 32)".',
  );
}
