// Takes an order from ready to valid (RFC 8555 §7.4), and never to a second certificate.
import { DAY } from "../support/duration.js";
import { Backoff } from "../support/wait.js";
import { orderFailure, orderStuck, orderTimeout } from "./failures.js";
import { PATIENT_ATTEMPTS } from "./protocol/lag.js";
import type { Order } from "./protocol/objects.js";
import { finalizeOrder, getOrder } from "./protocol/order.js";
import { type Look, poll } from "./protocol/poll.js";
import { isFinalRefusal, mayHaveActed, refusalIn } from "./protocol/problem.js";
import type { AccountSession } from "./protocol/session.js";

const MAX_ATTEMPTS = 4;
/** ZeroSSL has left orders processing for days, longer than the certificate that they were to replace may have. */
const STUCK_MS = DAY;

export interface Finalization {
  readonly csr: Buffer;
  /** When work on the order began, in milliseconds. */
  readonly since: number;
  /** Called before an error after which the order is of no more use. */
  readonly giveUp: () => void;
}

export interface Finalized {
  readonly certificateUrl: string;
  /** Whether the CA acknowledged our CSR. If not, the certificate may be somebody else's. */
  readonly isAcknowledged: boolean;
}

export async function finalize(session: AccountSession, found: Order, finalization: Finalization): Promise<Finalized> {
  const sent: Sent = found.status === "ready" ? await sendCsr(session, found, finalization) : { value: found };
  const order = isSettled(sent.value)
    ? sent.value
    : await poll(session, {
        what: `${session.ca.host} to issue the certificate`,
        look: () => getOrder(session, found.url),
        isSettled,
        firstWaitMs: sent.retryAfterMs,
      });
  if (order.status === "valid" && order.certificate) {
    return { certificateUrl: order.certificate, isAcknowledged: sent.isAcknowledged ?? false };
  }
  const isStuck = found.status === "processing" && session.now().getTime() - finalization.since > STUCK_MS;
  if (!isSettled(order) && !isStuck) throw orderTimeout(order);
  finalization.giveUp();
  throw isSettled(order) ? orderFailure(order) : orderStuck(order);
}

/** A CA that is not quite done may show a valid order without its certificate, and a replica an earlier status. */
function isSettled({ status, certificate }: Order): boolean {
  return status === "valid" ? Boolean(certificate) : !["pending", "ready", "processing"].includes(status);
}

type Sent = Look<Order> & { readonly isAcknowledged?: boolean };

/** After any doubt, the order's status decides whether the CSR is sent again. */
async function sendCsr(session: AccountSession, order: Order, { csr, giveUp }: Finalization): Promise<Sent> {
  const backoff = new Backoff({ deadline: session.deadline, signal: session.signal, firstMs: 100 });
  for (let attempt = 1; ; attempt++) {
    try {
      return { ...(await finalizeOrder(session, order, csr)), isAcknowledged: true };
    } catch (error) {
      if (!mayHaveActed(error) && !isFinalRefusal(error)) throw error;
      const look = await getOrder(session, order.url);
      const { status } = look.value;
      if (status === "processing" || status === "valid") return look;
      // We have seen it ready, and no order goes back to pending (§7.1.6), so that is a replica's old news.
      const isLag = refusalIn(error)?.type === "orderNotReady";
      if ((status !== "ready" && status !== "pending") || (isFinalRefusal(error) && !isLag)) {
        giveUp();
        throw error;
      }
      if (attempt >= (isLag ? PATIENT_ATTEMPTS : MAX_ATTEMPTS) || !(await backoff.wait())) throw error;
    }
  }
}
