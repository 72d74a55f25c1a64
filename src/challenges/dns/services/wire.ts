import packet, { type Answer, type Question } from "dns-packet";

interface Codec<T> {
  encode(value: T): Buffer;
  encodingLength(value: T): number;
  /** `bytes` is how much the last call read. */
  readonly decode: ((bytes: Buffer, offset?: number) => T) & { readonly bytes: number };
}

/** The parts that dns-packet exports and its type declarations leave out. Updates and signatures are built from them. */
export const codec = packet as unknown as {
  readonly name: Codec<string>;
  readonly question: Codec<Question>;
  readonly answer: Codec<Answer>;
};
