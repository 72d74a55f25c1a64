import type { CertwrightError } from "../../errors/index.js";
import { invalidReply } from "../../http/rest.js";
import { mapLimit } from "../../support/concurrency.js";
import type { JsonObject } from "../../support/json.js";
import { quote } from "../../support/text.js";
import { refusalError, serviceText } from "../hosted/faults.js";
import { checkSecretPath } from "./secret-path.js";
import { check, remediesFor, type Reply, type Session } from "./session.js";

export type Secret = Reply<"secret">;

export interface SecretContent {
  readonly data: JsonObject;
  readonly secret_type: "kv" | "json" | "certificate" | "ssh_key" | "api_key";
  readonly metadata?: { readonly description?: string; readonly tags?: readonly string[]; readonly owner?: string };
  readonly options?: {
    readonly max_versions?: number;
    readonly expires_in?: string;
    readonly rotation_policy_id?: string;
  };
}

/** One path's share of a batch. With neither field, there is no secret at that path. */
export interface BatchResult {
  readonly secret?: Secret;
  readonly error?: CertwrightError;
}

const BATCH_SIZE = 100;
const CONCURRENT_BATCHES = 4;

const segmentsOf = (path: string): string[] => checkSecretPath(path).split("/");

export class Secrets {
  readonly #session: Session;

  /** @internal */
  constructor(session: Session) {
    this.#session = session;
  }

  /** The latest version, or the one given. */
  async get(path: string, version?: number): Promise<Secret | undefined> {
    return this.#session.find("secret", {
      path: ["secrets", ...segmentsOf(path)],
      query: { version },
      scope: "secrets:read",
    });
  }

  /** One result for each path, in their order, read 100 at a time. */
  async getMany(paths: readonly string[]): Promise<BatchResult[]> {
    paths.forEach(segmentsOf);
    const batches = Array.from({ length: Math.ceil(paths.length / BATCH_SIZE) }, (_, index) =>
      paths.slice(index * BATCH_SIZE, (index + 1) * BATCH_SIZE),
    );
    return (await mapLimit(batches, CONCURRENT_BATCHES, (batch) => this.#batch(batch))).flat();
  }

  /** The latest version's number and the tags. It needs no permission to read the value. */
  async describe(path: string): Promise<Reply<"batchMetadata">["metadata"][string] | undefined> {
    const json = { paths: [checkSecretPath(path)] };
    const { metadata } = await this.#session.read("batchMetadata", {
      method: "POST",
      path: ["secrets", "batch", "metadata"],
      json,
      idempotent: true,
      scope: "secrets:list",
    });
    return Object.hasOwn(metadata, path) ? metadata[path] : undefined;
  }

  /** Adds a version and returns its number. After a lost reply, the same content may have been added twice. */
  async put(path: string, content: SecretContent): Promise<number> {
    const secrets = Object.values(content.data).filter((value) => typeof value === "string");
    const call = {
      method: "PUT",
      path: ["secrets", ...segmentsOf(path)],
      json: content,
      secrets,
      scope: "secrets:write",
    } as const;
    return (await this.#session.read("secretVersion", call)).version;
  }

  /** Unless it is `permanent`, ScaiVault retains the secret, and refuses to write that path again meanwhile. */
  async delete(path: string, { permanent = false } = {}): Promise<void> {
    await this.#session.delete({
      path: ["secrets", ...segmentsOf(path)],
      query: { permanent: permanent || undefined },
      scope: "secrets:delete",
    });
  }

  /** The paths that start with `prefix`. No value is read. */
  async list(prefix: string): Promise<string[]> {
    const names = await this.#session.list(
      "secretName",
      { path: ["secrets"], query: { prefix }, scope: "secrets:list" },
      { paged: true },
    );
    return names.map(({ path }) => path);
  }

  async #batch(paths: readonly string[]): Promise<BatchResult[]> {
    const json = { paths: [...new Set(paths)] };
    const reply = await this.#session.send({
      method: "POST",
      path: ["secrets", "batch"],
      json,
      idempotent: true,
      scope: "secrets:read",
    });
    const batch = await check("batch", reply);
    const [secrets, errors] = [new Map(Object.entries(batch.secrets)), new Map(Object.entries(batch.errors))];
    return paths.map((path) => {
      const [secret, said] = [secrets.get(path), errors.get(path)];
      if (secret) return { secret };
      if (said === undefined) throw invalidReply(reply, `says nothing about ${quote(path)}`);
      if (said.code === "secret_not_found") return {};
      const status = /denied|forbidden|scope/.test(said.code) ? 403 : 400;
      const refusal = { status, code: serviceText(said.code, []), message: serviceText(said.message, []) };
      return {
        error: refusalError("ScaiVault", {
          call: `to read ${quote(path)}`,
          refusal,
          remedies: remediesFor(refusal, "secrets:read"),
        }),
      };
    });
  }
}
