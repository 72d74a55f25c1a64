import type { PlacedOrder } from "../../../acme/two-step.js";
import type { JsonObject } from "../../../support/json.js";
import type { OrderOutputs } from "./fields.js";

export interface OrderData {
  readonly placed: PlacedOrder;
  readonly challenges: OrderOutputs["challenges"];
  /** The settings that it was placed with, and the CA's directory. */
  readonly terms: JsonObject;
  readonly trigger?: string;
  /** The fingerprint of the account's key, from which the challenges are derived. */
  readonly accountKey: string;
  /** The name of the certificate that completes it, in the same store. Set by that certificate. */
  readonly certificate?: string;
  /** The certificate has found that it needs another order. */
  readonly spent?: boolean;
}
