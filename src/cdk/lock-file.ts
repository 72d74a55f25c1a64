// Both CDK CLIs run a plain `terraform providers lock` when the lock file lacks any provider of the stack. That command
// ignores mirrors and asks a registry for every provider, ours included. So synth leaves them nothing to add.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { TerraformProvider } from "cdktf";
import { decodeText } from "../support/text.js";
import { PROVIDER_SOURCE } from "../terraform/address.js";
import { lockHash } from "../terraform/mirror.js";

interface Pin {
  /** All three parts, such as `registry.terraform.io/hashicorp/aws`. */
  readonly source: string;
  readonly version: string;
  /** Without one, `terraform init` records the hashes of what it installs, as it does for a provider with no entry. */
  readonly hash?: string;
}

const DEFAULT_SOURCE = ["registry.terraform.io", "hashicorp"];
const ENTRY = /^[ \t]*provider\s+"([^"]+)"\s*\{.*?^[ \t]*\}[ \t]*\n?/gms;

/** Gives the stack's lock file an entry for each provider whose version is exact, as that of a generated binding is. */
export function pinProviders(stackDir: string, providers: readonly TerraformProvider[]): void {
  const path = join(stackDir, ".terraform.lock.hcl");
  const pins = new Map(providers.flatMap(pinOf).map((pin) => [pin.source, pin]));
  const before = existsSync(path) ? decodeText(readFileSync(path)) : "";
  const after = withPins(before, [...pins.values()]);
  if (after !== before) writeFileSync(path, after);
}

function pinOf({ terraformProviderSource: given, terraformGeneratorMetadata: metadata }: TerraformProvider): Pin[] {
  const version = metadata?.providerVersion ?? metadata?.providerVersionConstraint;
  if (given === undefined || version === undefined || !/^\d+\.\d+\.\d+(-[\w.-]+)?$/.test(version)) return [];
  const parts = given.toLowerCase().split("/");
  const source = [...DEFAULT_SOURCE.slice(0, 3 - parts.length), ...parts].join("/");
  return [{ source, version, hash: source === PROVIDER_SOURCE ? lockHash() : undefined }];
}

/** An entry that already agrees is left as it is, hashes included. */
function withPins(lockFile: string, pins: readonly Pin[]): string {
  const entries = new Map([...lockFile.matchAll(ENTRY)].map(([entry, source]) => [source, entry]));
  return pins.reduce((text, pin) => {
    const entry = entries.get(pin.source);
    if (entry === undefined) return [text.trimEnd(), format(pin)].filter(Boolean).join("\n\n");
    return agrees(entry, pin) ? text : text.replace(entry, () => format(pin));
  }, lockFile);
}

function agrees(entry: string, { version, hash }: Pin): boolean {
  return /^\s*version\s*=\s*"(.*)"/m.exec(entry)?.[1] === version && (hash === undefined || entry.includes(hash));
}

function format({ source, version, hash }: Pin): string {
  const hashes = hash === undefined ? "" : `  hashes = [\n    "${hash}",\n  ]\n`;
  return `provider "${source}" {\n  version     = "${version}"\n  constraints = "${version}"\n${hashes}}\n`;
}
