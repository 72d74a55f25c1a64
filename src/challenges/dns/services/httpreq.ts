import type { ServiceConfig } from "../config.js";
import type { DnsCallOptions, DnsService, TxtRecord } from "../service.js";
import { rawChallenge } from "./raw-mode.js";
import { RestApi } from "./rest-api.js";

/** lego's `httpreq` protocol: a POST to `/present` or `/cleanup`, for which any 2xx is success. */
export function createService(config: ServiceConfig): DnsService {
  const { username, password, mode } = config.settings;
  const pair = (username ?? password) && `${config.require("username")}:${config.require("password")}`;
  const login = pair ? { authorization: `Basic ${Buffer.from(pair).toString("base64")}` } : {};
  const api = new RestApi(config, { login: () => login, permission: "is the one that this server expects" });

  const post = (action: string) => async (record: TxtRecord, options: DnsCallOptions) => {
    const json = mode === "raw" ? rawChallenge(record) : { fqdn: `${record.name}.`, value: record.value };
    await api.send({ method: "POST", path: [action], json }, options);
  };
  return { description: api.description, add: post("present"), remove: post("cleanup") };
}
