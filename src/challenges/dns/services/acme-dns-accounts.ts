import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, realpathSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import * as v from "valibot";
import { CertwrightError, invalidInput, messageOf, systemCodeOf } from "../../../errors/index.js";
import { decodeDocument } from "../../../support/documents.js";
import { isRecord } from "../../../support/json.js";
import { quote } from "../../../support/text.js";
import type { ServiceConfig } from "../config.js";
import { canonicalName, isRecordName } from "../names.js";
import type { DnsCallOptions } from "../service.js";
import { RestApi } from "./rest-api.js";

export const Account = v.looseObject({
  fulldomain: v.pipe(
    v.string(),
    v.check((name) => isRecordName(canonicalName(name))),
  ),
  subdomain: v.string(),
  username: v.string(),
  password: v.string(),
});
export type Account = v.InferOutput<typeof Account>;
const AccountFile = v.record(v.string(), Account);

/** Where acme-dns accounts are kept, by domain, in the two forms that lego reads and writes. */
export interface Accounts {
  /** The account that owns `target`, where the domain's CNAME leads, or else the domain's own. */
  find(domain: string, target: string, options: DnsCallOptions): Promise<Account | undefined>;
  add(domain: string, account: Account, options: DnsCallOptions): Promise<unknown>;
}

export function openAccounts(config: ServiceConfig): Accounts {
  if (config.settings.storageUrl === undefined) {
    return fileAccounts(resolve(config.context.projectDir, config.require("storagePath")));
  }
  const api = new RestApi(
    { ...config, title: "the acme-dns account storage" },
    { addressedBy: "storageUrl", login: () => ({}), permission: "is in the storage's URL" },
  );
  return {
    find: (domain, _target, options) => api.find(Account, { path: [domain] }, options),
    add: (domain, json, options) => api.send({ method: "POST", path: [domain], json }, options),
  };
}

// Synchronous, so that the registrations of one process cannot overwrite each other.
function fileAccounts(path: string): Accounts {
  function using<T>(verb: string, work: () => T): T {
    try {
      return work();
    } catch (cause) {
      const problem = `cannot ${verb} the acme-dns accounts in ${quote(path)} (${systemCodeOf(cause) ?? messageOf(cause)})`;
      throw new CertwrightError("CREDENTIAL_MISSING", problem, {
        remedy: "Check storagePath and its permissions.",
        cause,
      });
    }
  }

  function read(): Record<string, Account> {
    const text = using("read", () => (existsSync(path) ? decodeDocument(readFileSync(path)) : ""));
    // Neither parser's own message is shown, as it could quote a password.
    const refuse = (fault: string): never => {
      const remedy = "Give a JSON object that maps each domain to its fulldomain, subdomain, username and password.";
      throw invalidInput(`${quote(path)} ${fault}`, remedy, ["storagePath"]);
    };
    let json: unknown;
    try {
      // Go reads field names in any case, and early clients wrote "FullDomain".
      json = JSON.parse(text.trim() || "{}", (_key, value: unknown) =>
        isRecord(value)
          ? Object.fromEntries(Object.entries(value).map(([key, each]) => [key.toLowerCase(), each]))
          : value,
      );
    } catch {
      refuse("is not JSON");
    }
    const result = v.safeParse(AccountFile, json);
    return result.success
      ? result.output
      : refuse(`has a missing or unexpected ${quote(v.getDotPath(result.issues[0]) ?? "content")}`);
  }

  function write(accounts: Record<string, Account>): void {
    const target = existsSync(path) ? realpathSync(path) : path;
    const draft = `${target}.${randomUUID()}`;
    try {
      writeFileSync(draft, JSON.stringify(accounts, undefined, 2), { mode: 0o600, flag: "wx", flush: true });
      renameSync(draft, target);
    } finally {
      rmSync(draft, { force: true });
    }
  }

  return {
    find(domain, target) {
      const all = Object.entries(read());
      const owner = all.find(([, { fulldomain }]) => canonicalName(fulldomain) === target);
      return Promise.resolve((owner ?? all.find(([name]) => canonicalName(name) === domain))?.[1]);
    },
    add(domain, account) {
      const accounts = { ...read(), [domain]: account };
      using("write", () => write(accounts));
      return Promise.resolve();
    },
  };
}
