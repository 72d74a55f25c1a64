import { table } from "../../scripts/generate/markdown.js";
import type { Outcome, Verdict } from "./compare.js";

const time = (ms: number): string => (ms < 1000 ? `${ms.toFixed(0)} ms` : `${(ms / 1000).toFixed(2)} s`);

function verdictLine({ claim, measured, met }: Verdict): string {
  return met === undefined ? `- not measured: ${claim}` : `- ${met ? "met" : "MISSED"}: ${claim} (${measured})`;
}

/** As Markdown, ready for the docs. */
export function formatOutcome({ title, summaries, verdicts }: Outcome): string {
  const rows = Object.entries(summaries).map(([name, { runs, failures, medianMs, minMs, maxMs, requests, peakMb }]) => [
    name,
    failures > 0 ? `${runs}, of which ${failures} failed` : String(runs),
    time(medianMs),
    runs > 1 ? `${time(minMs)} to ${time(maxMs)}` : "",
    requests === undefined ? "" : String(requests),
    peakMb === undefined ? "" : `${peakMb.toFixed(0)} MB`,
  ]);
  const figures = table(["Contender", "Runs", "Median", "Range", "Requests", "Peak memory"], rows);
  return [`### ${title}`, figures, verdicts.map(verdictLine).join("\n")].filter(Boolean).join("\n\n");
}
