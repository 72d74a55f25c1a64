import { invalidReply, type JsonReply } from "../../http/rest.js";
import type { Context } from "../../support/context.js";
import { isRecord } from "../../support/json.js";
import { exchange, faultOf, vaultError, type VaultCall } from "./exchange.js";
import { resolveCredential, type Server, type VaultSettings } from "./settings.js";

interface Login {
  readonly token: string | undefined;
  /** The look at whether the token still works, shared by the calls that were refused together. */
  check?: Promise<boolean>;
}

/** One login to one server, made when first needed and again when it has expired. */
export class Session {
  readonly #server: Server;
  readonly #settings: VaultSettings;
  readonly #context: Context;
  #login: Promise<Login> | undefined;

  constructor(server: Server, settings: VaultSettings, context: Context) {
    this.#server = server;
    this.#settings = settings;
    // Many callers wait for one login, so none of them may cancel it.
    this.#context = { ...context, signal: new AbortController().signal };
  }

  async send(call: VaultCall, context: Context): Promise<JsonReply> {
    const pending = this.#current();
    const login = await pending;
    const reply = await exchange(this.#server, { ...call, token: login.token }, context);
    if (reply.status !== 403 || (await this.#isValid(login))) return reply;

    if (this.#login === pending) this.#login = undefined;
    const { token } = await this.#current();
    // A refused request was not acted on, so any request can be sent again.
    return token === login.token ? reply : exchange(this.#server, { ...call, token }, context);
  }

  #current(): Promise<Login> {
    if (this.#login === undefined) {
      this.#login = this.#logIn();
      this.#login.catch(() => (this.#login = undefined));
    }
    return this.#login;
  }

  /** An expired token and a missing permission get the same 403, and a needless login could spend a one-use secret id. */
  #isValid(login: Login): Promise<boolean> {
    const call = { method: "GET", path: "auth/token/lookup-self", token: login.token } as const;
    return (login.check ??= exchange(this.#server, call, this.#context)
      .then(({ status }) => status !== 403)
      .finally(() => (login.check = undefined)));
  }

  async #logIn(): Promise<Login> {
    const credential = await resolveCredential(this.#settings, this.#context);
    if (credential.method === "token") return { token: credential.token };
    const { method, mount, body } = credential;
    const reply = await exchange(this.#server, { method: "POST", path: `auth/${mount}/login`, body }, this.#context);
    if (reply.status !== 200) {
      const fault = faultOf(reply);
      if (fault.code === "VAULT_SEALED" || fault.code === "VAULT_UNREACHABLE") throw vaultError("POST", reply);
      const remedy = `Check the ${method} credentials, the role, the namespace and VAULT_AUTH_MOUNT.`;
      throw vaultError("POST", reply, { code: "VAULT_LOGIN_FAILED", remedy });
    }
    const token = isRecord(reply.json) && isRecord(reply.json.auth) ? reply.json.auth.client_token : undefined;
    if (typeof token !== "string" || token === "") throw invalidReply(reply, "has no token");
    return { token };
  }
}
