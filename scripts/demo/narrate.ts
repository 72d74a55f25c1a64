import { X509Certificate } from "node:crypto";

export function heading(text: string): void {
  console.log(`\n${text}\n${"─".repeat(text.length)}`);
}

/** Says what is about to happen, does it, and prints the lines that `work` gives back. */
export async function step(title: string, work: () => Promise<readonly string[]>): Promise<void> {
  console.log(`• ${title}`);
  for (const line of await work()) console.log(`    ${line}`);
}

/** Gives `claim` back to be printed if it is true, so that the demo says nothing that it has not seen. */
export function seen(holds: boolean, claim: string): string {
  if (holds) return claim;
  throw new Error(`This should have been so, and is not: ${claim}`);
}

export function summarize(pem: string): string {
  const { subjectAltName, subject, serialNumber, validTo } = new X509Certificate(pem);
  const until = new Date(validTo).toISOString().slice(0, 10);
  return `${subjectAltName ?? subject}, serial ${serialNumber.toLowerCase()}, valid until ${until}`;
}
