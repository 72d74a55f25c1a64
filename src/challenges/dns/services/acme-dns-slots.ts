// An acme-dns account holds two values, and an update overwrites the older. This keeps one process from overwriting a
// value that the CA has yet to see. Other machines cannot be seen from here.
import { CertwrightError } from "../../../errors/index.js";
import { SECOND } from "../../../support/duration.js";
import { Backoff, sleep } from "../../../support/wait.js";
import type { DnsCallOptions, TxtRecord } from "../service.js";

interface Slot {
  readonly value: string;
  readonly owner: symbol;
  readonly sent: Promise<unknown>;
  needed: boolean;
}

/** By record name, oldest first. The first is always needed. */
const accounts = new Map<string, Slot[]>();
/** By record name, when the server last took a value. */
const lastSent = new Map<string, number>();

/** Certificates take whole turns: two that held one slot each, and each needed another, would wait for ever. */
export async function takeSlot(
  record: TxtRecord,
  options: DnsCallOptions,
  send: () => Promise<unknown>,
): Promise<void> {
  const { name, value, owner } = record;
  const backoff = new Backoff({ ...options, maxMs: 250 });
  while (accounts.get(name)?.some((slot) => slot.owner !== owner)) {
    if (!(await backoff.wait())) throw full("another certificate still needs them", "Run again.");
  }
  const slots = accounts.get(name) ?? [];
  let slot = slots.find((each) => each.value === value && each.needed);
  if (slot === undefined) {
    if (slots.length === 2) throw full("both are in use", "Give each domain an acme-dns account of its own.");
    // The server finds the older value by whole seconds. A turn's first must be newer than all before it, and its
    // second must follow the first, or both may land in one slot.
    const ready = slots[0]?.sent ?? sleep(Math.max(0, (lastSent.get(name) ?? 0) + SECOND - Date.now()), options.signal);
    const sent = Promise.allSettled([ready])
      .then(send)
      .finally(() => lastSent.set(name, Date.now()));
    slot = { value, owner, sent, needed: true };
    accounts.set(name, [...slots, slot]);
  }
  await slot.sent.catch((error: unknown) => {
    releaseSlot(record);
    throw error;
  });
}

export function releaseSlot({ name, value }: TxtRecord): void {
  const slots = accounts.get(name) ?? [];
  for (const slot of slots) slot.needed &&= slot.value !== value;
  while (slots[0]?.needed === false) slots.shift();
  if (slots.length === 0) accounts.delete(name);
}

function full(reason: string, remedy: string): CertwrightError {
  return new CertwrightError("DNS_CONTENDED", `an acme-dns account holds two values, and ${reason}`, { remedy });
}
