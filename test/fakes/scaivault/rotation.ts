import * as v from "valibot";
import { parseDuration } from "../../../src/support/duration.js";
import { Answer } from "../hosted/service.js";
import { duration, newId, type ScaiVaultCore } from "./core.js";
import type { FakeSecret } from "./secrets.js";

const policyFields = v.object({
  name: v.string(),
  interval: duration,
  description: v.optional(v.string()),
  grace_period: v.optional(duration),
  warn_before: v.optional(v.pipe(v.string(), v.regex(/^(\d+[dhms](,\d+[dhms])*)?$/))),
  webhook_ids: v.optional(v.array(v.string())),
});

const EVENTS = /^(secret\.(created|updated|deleted|rotated|expiring|expired|accessed)|rotation\.(due|overdue|failed))$/;

const webhookFields = v.object({
  name: v.string(),
  url: v.pipe(v.string(), v.startsWith("https://")),
  secret: v.string(),
  events: v.pipe(v.array(v.pipe(v.string(), v.regex(EVENTS))), v.minLength(1)),
  enabled: v.optional(v.boolean()),
});

type Policy = v.InferOutput<typeof policyFields> & {
  id: string;
  is_active: boolean;
  secretPaths: Set<string>;
  rotations: number;
};
type Webhook = v.InferOutput<typeof webhookFields> & { id: string };

export function serveRotation(service: ScaiVaultCore, secrets: ReadonlyMap<string, FakeSecret>) {
  const policies = new Map<string, Policy>();
  const webhooks = new Map<string, Webhook>();
  const needs = "admin";
  const policyOf = (id: string | undefined) => service.lookUp(policies, id, "rotation_policy");
  const webhookOf = (id: string | undefined) => service.lookUp(webhooks, id, "webhook");
  const showPolicy = ({ secretPaths, rotations, ...policy }: Policy) => ({
    ...policy,
    interval_seconds: parseDuration(policy.interval) / 1000,
    secrets_count: secretPaths.size,
  });
  const showWebhook = ({ secret, ...webhook }: Webhook) => ({ ...webhook, status: "healthy" });

  const base = "/v1/rotation/policies";
  service.route(`POST ${base}`, { needs, body: policyFields.entries }, ({ body }) => {
    service.assertUnique(policies, body.name);
    body.webhook_ids?.forEach(webhookOf);
    const policy = {
      grace_period: "48h",
      ...body,
      id: newId("rot"),
      is_active: true,
      secretPaths: new Set<string>(),
      rotations: 0,
    };
    policies.set(policy.id, policy);
    return new Answer(201, showPolicy(policy));
  });
  service.route(`GET ${base}`, { needs, query: ["active_only", "limit", "cursor"] }, (request) =>
    service.page(
      [...policies.values()]
        .filter(({ is_active }) => is_active || request.query.active_only !== "true")
        .map(showPolicy),
      request,
    ),
  );
  service.route(`GET ${base}/:id`, { needs }, ({ params }) => showPolicy(policyOf(params[0])));
  service.route(`PATCH ${base}/:id`, { needs, body: v.partial(policyFields).entries }, ({ params, body }) => {
    body.webhook_ids?.forEach(webhookOf);
    return showPolicy(Object.assign(policyOf(params[0]), body));
  });
  service.route(`DELETE ${base}/:id`, { needs }, ({ params }) => void policies.delete(policyOf(params[0]).id));
  service.route(`POST ${base}/:id/enable`, { needs }, ({ params }) => void (policyOf(params[0]).is_active = true));
  service.route(`POST ${base}/:id/disable`, { needs }, ({ params }) => void (policyOf(params[0]).is_active = false));
  service.route(`POST ${base}/:id/rotate`, { needs }, ({ params }) => void policyOf(params[0]).rotations++);
  service.route(`POST ${base}/:id/secrets`, { needs, body: { secret_path: v.string() } }, ({ params, body }) => {
    service.lookUp(secrets, body.secret_path, "secret");
    policyOf(params[0]).secretPaths.add(body.secret_path);
    return new Answer(201, body);
  });
  service.route(`DELETE ${base}/:id/secrets/:path`, { needs }, ({ params }) => {
    if (!policyOf(params[0]).secretPaths.delete(params[1]!)) throw service.refusal(404, "secret_not_found");
  });

  service.route("POST /v1/webhooks", { needs, body: webhookFields.entries }, ({ body }) => {
    const webhook = { enabled: true, ...body, id: newId("wh") };
    webhooks.set(webhook.id, webhook);
    return new Answer(201, showWebhook(webhook));
  });
  service.route("GET /v1/webhooks", { needs }, () => ({ webhooks: [...webhooks.values()].map(showWebhook) }));
  service.route("GET /v1/webhooks/:id", { needs }, ({ params }) => showWebhook(webhookOf(params[0])));
  service.route("PATCH /v1/webhooks/:id", { needs, body: v.partial(webhookFields).entries }, ({ params, body }) =>
    showWebhook(Object.assign(webhookOf(params[0]), body)),
  );
  service.route("DELETE /v1/webhooks/:id", { needs }, ({ params }) => void webhooks.delete(webhookOf(params[0]).id));
  return { policies, webhooks };
}
