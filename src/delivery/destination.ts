import type { KeyObject } from "node:crypto";

/** Files that change together. Relative paths start at the project folder. */
export interface FilesDestination {
  readonly type: "files";
  readonly keyPath?: string;
  readonly certificatePath?: string;
  readonly chainPath?: string;
  readonly fullChainPath?: string;
  /** The key followed by the full chain. */
  readonly combinedPath?: string;
  readonly pkcs12Path?: string;
  /** A literal, `env:NAME` or `file:PATH`. @default the empty password */
  readonly pkcs12Password?: string;
  /** The permissions of the files that hold the key. The others are readable by all. @default 0o600 */
  readonly mode?: number;
  /** A name or a number. */
  readonly owner?: string;
  /** A name or a number. */
  readonly group?: string;
  /** A program and its arguments, run without a shell once the files have changed. */
  readonly reloadCommand?: readonly string[];
}

export interface SecretDestination {
  readonly type: "secret";
  /** `vault:MOUNT/PATH`, `awssm:NAME` or `scaivault:PATH`. */
  readonly url: string;
  readonly format: "pem" | "pkcs12";
  /** A literal, `env:NAME` or `file:PATH`. @default the empty password */
  readonly pkcs12Password?: string;
}

export type Destination = FilesDestination | SecretDestination;

export interface Certificates {
  readonly certificatePem: string;
  /** The issuers, nearest first. May be empty. */
  readonly chainPem: string;
}

export interface Delivery extends Certificates {
  /** Absent when the certificate was issued for someone else's CSR. */
  readonly key?: KeyObject | undefined;
}

/** What a check knows of a delivery: everything but the key. */
export interface ExpectedDelivery extends Certificates {
  readonly hasKey: boolean;
}
