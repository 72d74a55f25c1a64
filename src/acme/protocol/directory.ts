import { isCertwrightError } from "../../errors/index.js";
import { type JsonReply, parseReply } from "../../http/rest.js";
import { HOUR } from "../../support/duration.js";
import { throwIfAborted, untilAborted } from "../../support/wait.js";
import { type Directory, directorySchema } from "./objects.js";
import { getUnsigned, postSigned, type SignedExchange } from "./request.js";
import type { AccountSession, Ca, Session } from "./session.js";

/** A deploy reads it once. A process that lives on sees moved endpoints and new profiles. */
const FRESH_MS = HOUR;

const directories = new WeakMap<Ca, { readonly since: number; readonly directory: Promise<Directory> }>();

/** RFC 8555 §7.1.1. */
export async function getDirectory(session: Session): Promise<Directory> {
  const { ca, signal } = session;
  const now = session.now().getTime();
  const known = directories.get(ca);
  if (known === undefined || Math.abs(now - known.since) >= FRESH_MS) {
    const directory = fetchDirectory(session);
    directories.set(ca, { since: now, directory });
    directory.catch(() => directories.delete(ca));
    return directory;
  }
  try {
    return await untilAborted(known.directory, signal);
  } catch (error) {
    throwIfAborted(signal);
    // That the operation which was fetching it has been cancelled is no reason for this one to fail.
    if (isCertwrightError(error, "CANCELLED")) return getDirectory(session);
    throw error;
  }
}

async function fetchDirectory(session: Session): Promise<Directory> {
  const reply = await getUnsigned(session, {
    url: session.ca.url,
    endpoint: "directory",
    action: "give its directory",
  });
  return parseReply(directorySchema, reply);
}

/** A signed request. Without a payload it is a POST-as-GET. */
export async function post(session: Session, exchange: Omit<SignedExchange, "nonceUrl">): Promise<JsonReply> {
  return postSigned(session, { ...exchange, nonceUrl: (await getDirectory(session)).newNonce });
}

/** The absolute URL of what a request has created. */
export function locationOf(reply: JsonReply): string | undefined {
  const { location } = reply.headers;
  // An absolute one is kept as it is spelt: it is compared as text, and hashed into DNS names.
  if (!location || URL.canParse(location)) return location;
  return URL.canParse(location, reply.url) ? new URL(location, reply.url).href : undefined;
}

/** Whatever is at a URL of the CA, by signed request: JSON parsed, and anything else as text. */
export async function fetchObject(session: AccountSession, url: string): Promise<unknown> {
  if (url === session.ca.url) return getDirectory(session);
  const reply = await post(session, { url, signer: session.account, action: "show it" });
  return reply.json ?? reply.body.toString();
}
