import { randomInt } from "node:crypto";
import { type Answer, decode, encode, RECURSION_DESIRED, type RecordType } from "dns-packet";
import type { SolverOptions } from "../../acme/solver.js";
import { CertwrightError } from "../../errors/index.js";
import { exchange } from "./exchange.js";
import { canonicalName, formatServer, type ServerAddress } from "./names.js";

/** RFC 1035 §4.1.1 and RFC 2136 §2.2, by value. */
const RESPONSE_CODES =
  "NOERROR FORMERR SERVFAIL NXDOMAIN NOTIMP REFUSED YXDOMAIN YXRRSET NXRRSET NOTAUTH NOTZONE".split(" ");

export function responseCodeOf(reply: Buffer): string {
  const code = reply.readUInt8(3) & 0x0f;
  return RESPONSE_CODES[code] ?? `code ${code}`;
}

export const newMessageId = (): number => randomInt(0x10000);

export interface Question {
  readonly name: string;
  readonly type: RecordType;
}

/** Owner names are canonical. */
export interface Reply {
  readonly server: ServerAddress;
  readonly answers: readonly Answer[];
  readonly authorities: readonly Answer[];
}

/** Asks one server. "No such name" is an answer like any other; every other response code is an error. */
export async function query(server: ServerAddress, question: Question, options: SolverOptions): Promise<Reply> {
  // Without EDNS a long answer costs a second trip over TCP, but no server or middlebox chokes on the question.
  const message = encode({ type: "query", id: newMessageId(), flags: RECURSION_DESIRED, questions: [question] });
  const reply = await exchange(server, message, options);
  const code = responseCodeOf(reply);
  if (code !== "NOERROR" && code !== "NXDOMAIN") throw lookupFailed(server, question, code);
  try {
    const { answers = [], authorities = [] } = decode(reply);
    const canonical = (record: Answer): Answer => ({ ...record, name: canonicalName(record.name) });
    return { server, answers: answers.map(canonical), authorities: authorities.map(canonical) };
  } catch {
    throw lookupFailed(server, question, "a malformed message");
  }
}

export function lookupFailed(server: ServerAddress, { name, type }: Question, answer: string): CertwrightError {
  const problem = `the DNS server ${formatServer(server)} answered ${answer} when asked for the ${type} record of ${name}`;
  return new CertwrightError("DNS_LOOKUP_FAILED", problem, {
    remedy: "Check the zone's delegation and DNSSEC, or set resolvers to servers that can answer for this name.",
  });
}
