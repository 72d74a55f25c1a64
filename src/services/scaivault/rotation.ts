import { EditableCollection } from "./collection.js";
import type { Reply } from "./session.js";

export interface RotationPolicyFields {
  readonly name: string;
  readonly interval: string;
  readonly description?: string;
  /** @default "48h" */
  readonly grace_period?: string;
  /** Durations with commas between, such as `7d,1d`. */
  readonly warn_before?: string;
  readonly webhook_ids?: readonly string[];
}

export interface WebhookFields {
  readonly name: string;
  readonly url: string;
  readonly secret: string;
  readonly events: readonly string[];
  readonly filters?: {
    readonly path_prefix?: string;
    readonly secret_type?: string;
    readonly tags?: readonly string[];
  };
  readonly enabled?: boolean;
}

export class RotationPolicies extends EditableCollection<
  "rotationPolicy",
  RotationPolicyFields,
  Readonly<{ active_only?: boolean }>
> {
  async setActive(id: string, active: boolean): Promise<void> {
    await this.session.send({ ...this.post({}, id, active ? "enable" : "disable"), idempotent: true });
  }

  async attach(id: string, secretPath: string): Promise<void> {
    await this.session.send({ ...this.post({ secret_path: secretPath }, id, "secrets"), idempotent: true });
  }

  detach(id: string, secretPath: string): Promise<void> {
    return this.session.delete(this.at(id, "secrets", secretPath));
  }

  /** Rotates the policy's secrets now. */
  async rotate(id: string): Promise<void> {
    await this.session.send(this.post({}, id, "rotate"));
  }
}

export class Webhooks extends EditableCollection<"webhook", WebhookFields> {
  override async list(): Promise<Reply<"webhook">[]> {
    return (await this.session.read("webhooks", this.at())).webhooks;
  }
}
