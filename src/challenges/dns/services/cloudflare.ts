import { domainToASCII } from "node:url";
import * as v from "valibot";
import { CertwrightError } from "../../../errors/index.js";
import { type JsonReply, parseReply } from "../../../http/rest.js";
import type { Query } from "../../../http/url.js";
import type { ServiceConfig } from "../config.js";
import { canonicalName } from "../names.js";
import type { DnsCallOptions, DnsService } from "../service.js";
import { quoteTxt, unquoteTxt } from "../txt.js";
import { steadyPages } from "./record-sets.js";
import { bearer, hasStatus, isSuccess, RestApi } from "./rest-api.js";
import { zonesOf } from "./zones.js";

const Paging = v.nullish(v.object({ page: v.number(), total_pages: v.optional(v.number(), 1) }));
const Zone = v.object({ id: v.string(), name: v.string(), status: v.string() });
const Zones = v.object({ result: v.array(Zone), result_info: Paging });
const Txt = v.object({ id: v.string(), name: v.string(), content: v.string() });
const Records = v.object({ result: v.array(Txt), result_info: Paging });
const Errors = v.object({ errors: v.array(v.object({ code: v.number() })) });

const hasCode =
  (...codes: number[]) =>
  ({ json }: JsonReply): boolean =>
    v.is(Errors, json) && json.errors.some(({ code }) => codes.includes(code));

const isDuplicate = hasCode(81057, 81058);

function next({ result_info: info }: { result_info?: v.InferOutput<typeof Paging> }): Query | undefined {
  return info && info.page < info.total_pages ? { page: info.page + 1 } : undefined;
}

/** Each value is a record of its own, so writers cannot race. */
export function createService(config: ServiceConfig): DnsService {
  const { apiToken, apiKey, zoneToken, zoneId, ttl = 60 } = config.settings;
  const login =
    apiToken === undefined && apiKey !== undefined
      ? { "x-auth-email": config.require("email"), "x-auth-key": apiKey }
      : bearer(config.require("apiToken"));
  const api = new RestApi(config, {
    endpoint: "https://api.cloudflare.com/client/v4",
    login: () => login,
    permission: "is valid, with Zone:Read and DNS:Edit on this zone",
    // At most 1,200 requests in any five minutes. One more would block the whole account for five.
    rate: { perSecond: 2, burst: 600 },
    // A malformed token gets HTTP 400.
    isRefusedLogin: hasCode(6003),
  });

  const headers = zoneToken === undefined ? {} : bearer(zoneToken);
  const nameOf = async (id: string, options: DnsCallOptions): Promise<string> =>
    domainToASCII((await api.read(v.object({ result: Zone }), { path: ["zones", id], headers }, options)).result.name);
  const zones = zonesOf({
    description: api.description,
    fixed: zoneId === undefined ? undefined : { id: zoneId, name: (options) => nameOf(zoneId, options) },
    async find(name, options) {
      const pages = await api.pages(Zones, { path: ["zones"], query: { name, per_page: 50 }, headers, next }, options);
      // Several accounts may hold a name, but only the active zone is served.
      const found: { id: string; status?: string }[] = pages.flatMap(({ result }) => result);
      const active = found.filter(({ status }) => status === "active");
      return active.length > 0 ? active : found;
    },
  });
  const recordsIn = async (zone: string, options: DnsCallOptions): Promise<string[]> => [
    "zones",
    (await zones.get(zone, options)).id,
    "dns_records",
  ];
  const drop = (path: string[], id: string, options: DnsCallOptions): Promise<unknown> =>
    api.send({ method: "DELETE", path: [...path, id], tolerate: hasStatus(404) }, options);

  return {
    ...zones.service,
    async add({ zone, name, value }, options) {
      const path = await recordsIn(zone, options);
      const json = { type: "TXT", name, content: quoteTxt(value), ttl };
      const reply = await api.send({ method: "POST", path, json, idempotent: true, tolerate: isDuplicate }, options);
      if (!isSuccess(reply) || zoneId === undefined) return;
      // Cloudflare takes a name from another zone as relative to this one.
      const { result } = await parseReply(v.object({ result: Txt }), reply);
      if (canonicalName(result.name).split(".").length === name.split(".").length) return;
      await drop(path, result.id, options);
      throw new CertwrightError(
        "DNS_ZONE_NOT_HELD",
        `at ${api.description}, zoneId is not the id of the zone ${zone}`,
        {
          remedy: "Correct zoneId, or leave it out.",
        },
      );
    },
    async remove({ zone, name, value }, options) {
      const path = await recordsIn(zone, options);
      const pages = await steadyPages(api.description, options, () =>
        api.pages(Records, { path, query: { type: "TXT", name, per_page: 100 }, next }, options),
      );
      for (const { id, content } of pages.flatMap(({ result }) => result)) {
        if (unquoteTxt(content) === value) await drop(path, id, options);
      }
    },
  };
}
