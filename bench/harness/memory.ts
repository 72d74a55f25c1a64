import { readdirSync, readFileSync } from "node:fs";

/** A process can end between two reads, and only Linux has these files at all. */
function orNothing<T>(read: () => T[]): T[] {
  try {
    return read();
  } catch {
    return [];
  }
}

const procFile = (path: string): string => orNothing(() => [readFileSync(`/proc/${path}`, "utf8")]).join("");

function descendants(pid: string): string[] {
  const children = orNothing(() => readdirSync(`/proc/${pid}/task`))
    .flatMap((task) => procFile(`${pid}/task/${task}/children`).split(" "))
    .filter(Boolean);
  return children.flatMap((child) => [child, ...descendants(child)]);
}

/** The most that a process has had resident since it started. Linux only. */
export function peakMbOf(pid: number | string): number | undefined {
  const kb = /VmHWM:\s*(\d+)/.exec(procFile(`${pid}/status`))?.[1];
  return kb === undefined ? undefined : Number(kb) / 1024;
}

/**
 * Watches the processes started from now on, at any depth, whose command line matches. The function returned ends the
 * watch and gives the largest one's peak.
 */
export function watchMemory(commandLine: RegExp): () => number | undefined {
  const earlier = new Set(descendants(String(process.pid)));
  let peakMb: number | undefined;
  const timer = setInterval(() => {
    for (const pid of descendants(String(process.pid))) {
      if (earlier.has(pid) || !commandLine.test(procFile(`${pid}/cmdline`).replaceAll("\0", " "))) continue;
      const mb = peakMbOf(pid);
      if (mb !== undefined) peakMb = Math.max(peakMb ?? 0, mb);
    }
  }, 40);
  return () => {
    clearInterval(timer);
    return peakMb;
  };
}
