// RFC 8555 §7.4.
import { invalidReply, parseReply } from "../../http/rest.js";
import { formatTime } from "../../support/duration.js";
import { isIpAddress } from "../../x509/names.js";
import type { Identifier } from "../solver.js";
import { getDirectory, locationOf, post } from "./directory.js";
import { type Order, orderSchema } from "./objects.js";
import { type Look, lookAt } from "./poll.js";
import { isFinalRefusal, mayHaveActed, refusalIn } from "./problem.js";
import type { AccountSession } from "./session.js";

export interface NewOrder {
  /** Normalised. */
  readonly names: readonly string[];
  readonly profile?: string;
  readonly notBefore?: Date;
  readonly notAfter?: Date;
  /** The renewal id of the certificate that this one replaces (RFC 9773 §5). */
  readonly replaces?: string;
}

export function identifierOf(name: string): Identifier {
  return { type: isIpAddress(name) ? "ip" : "dns", value: name };
}

/** Repeating this after a lost reply can leave a pending order behind, but never a certificate. */
export async function createOrder(session: AccountSession, request: NewOrder): Promise<Order> {
  const { newOrder: url, renewalInfo } = await getDirectory(session);
  const replaces = renewalInfo === undefined ? undefined : request.replaces;
  const payload = {
    identifiers: request.names.map(identifierOf),
    profile: request.profile,
    notBefore: request.notBefore && formatTime(request.notBefore),
    notAfter: request.notAfter && formatTime(request.notAfter),
    replaces,
  };
  try {
    const exchange = { url, signer: session.account, payload, action: "create the order" };
    const reply = await post(session, { ...exchange, endpoint: "newOrder", repeatable: replaces === undefined });
    const location = locationOf(reply);
    if (!location) throw invalidReply(reply, "has no Location header");
    return { ...(await parseReply(orderSchema, reply)), url: location };
  } catch (error) {
    // CAs refuse `replaces` in many ways, Pebble even with a 500, and after a lost reply it is "already replaced". It
    // only earns an exemption from rate limits, which is never worth a failed renewal.
    if (replaces === undefined || !(isFinalRefusal(error) || mayHaveActed(error))) throw error;
    session.report("debug", `ordering without "replaces" after ${refusalIn(error)?.type ?? "a lost reply"}`);
    return createOrder(session, { ...request, replaces: undefined });
  }
}

export async function getOrder(session: AccountSession, url: string, { isNew = true } = {}): Promise<Look<Order>> {
  const reply = await post(session, { url, signer: session.account, isNew, action: "show the order" });
  return lookAt({ ...(await parseReply(orderSchema, reply)), url }, reply);
}

/** The one request that makes a certificate. It is never repeated here: the caller looks at the order first. */
export async function finalizeOrder(session: AccountSession, order: Order, csr: Buffer): Promise<Look<Order>> {
  const payload = { csr: csr.toString("base64url") };
  const exchange = { url: order.finalize, signer: session.account, payload, action: "issue the certificate" };
  const reply = await post(session, { ...exchange, repeatable: false, isNew: true });
  // The reply need not have a Location, so the order keeps the URL that it was created with.
  return lookAt({ ...(await parseReply(orderSchema, reply)), url: order.url }, reply);
}

/** An order from an earlier run, unless it has failed, expired or been forgotten, or is another account's. */
export async function findOrder(session: AccountSession, url: string): Promise<Order | undefined> {
  try {
    const { value: order } = await getOrder(session, url, { isNew: false });
    return ["pending", "ready", "processing", "valid"].includes(order.status) ? order : undefined;
  } catch (error) {
    if (isFinalRefusal(error)) return undefined;
    throw error;
  }
}
