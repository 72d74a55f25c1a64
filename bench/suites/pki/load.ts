export interface Load {
  /** A file with a JSON list of CSRs, which are signed in turn until `count` is reached. */
  readonly csrFile: string;
  readonly count: number;
  readonly concurrency: number;
}

export const RULES = { allowedDomains: ["example.com"], allowSubdomains: true };

export const indexes = (count: number): number[] => Array.from({ length: count }, (_, index) => index);
