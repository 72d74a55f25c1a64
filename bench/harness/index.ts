import type { Comparison } from "./compare.js";

export type { Comparison, Sample, Target } from "./compare.js";
export { measure, measureWorker } from "./measure.js";
export { peakMbOf } from "./memory.js";

/** What a file in `suites/` is handed. It exports `suite(bench)`, which starts its servers, compares and stops them. */
export interface Bench {
  /** Only a check that the suite works is wanted, so it should shrink its loads. No target is judged. */
  readonly quick: boolean;
  readonly compare: (comparison: Comparison) => Promise<void>;
  /** Says something in the report, such as that a peer is not installed. */
  readonly note: (text: string) => void;
}
