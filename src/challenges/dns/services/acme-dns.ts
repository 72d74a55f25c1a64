import { CertwrightError, invalidInput } from "../../../errors/index.js";
import { displayUrl } from "../../../http/url.js";
import type { ServiceConfig } from "../config.js";
import { canonicalName } from "../names.js";
import type { DnsCallOptions, DnsService, TxtRecord } from "../service.js";
import { LookupCache } from "../sharing.js";
import { Account, openAccounts } from "./acme-dns-accounts.js";
import { releaseSlot, takeSlot } from "./acme-dns-slots.js";
import { RestApi } from "./rest-api.js";

/** acme-dns serves one name per account, which a CNAME from the challenge name leads to. It has no way to delete. */
export function createService(config: ServiceConfig): DnsService {
  const { allowFrom } = config.settings;
  const api = new RestApi(config, {
    login: () => ({}),
    permission: "is this server's, and is allowed from this address",
  });
  const accounts = openAccounts(config);
  const registrations = new LookupCache(async (domain, options) => {
    const account = await api.read(
      Account,
      { method: "POST", path: ["register"], json: { allowfrom: allowFrom } },
      options,
    );
    const serverUrl = displayUrl(config.require("endpoint")).replace(/\/$/, "");
    await accounts.add(domain, { ...account, server_url: serverUrl }, options);
    return account;
  });

  async function accountFor({ name, task }: TxtRecord, options: DnsCallOptions): Promise<Account> {
    const domain = canonicalName(task.identifier.value);
    const account = (await accounts.find(domain, name, options)) ?? (await registrations.get(domain, options));
    const target = canonicalName(account.fulldomain);
    if (target === name) return account;
    throw new CertwrightError(
      "DNS_DELEGATION_MISSING",
      `no CNAME leads to the account for ${domain} at ${api.description}`,
      {
        remedy: `Create the record "${task.record?.name ?? name}. CNAME ${target}." once, then run again.`,
      },
    );
  }

  return {
    description: api.description,
    async add(record, options) {
      const { value, task } = record;
      if (value.length !== 43)
        throw invalidInput(`acme-dns cannot hold a ${task.type} value`, "Use another DNS provider.");
      const { subdomain, username, password } = await accountFor(record, options);
      const headers = { "x-api-user": username, "x-api-key": password };
      await takeSlot(record, options, () =>
        api.send({ method: "POST", path: ["update"], headers, json: { subdomain, txt: value } }, options),
      );
    },
    remove(record) {
      releaseSlot(record);
      return Promise.resolve();
    },
  };
}
