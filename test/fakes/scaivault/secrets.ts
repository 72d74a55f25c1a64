import * as v from "valibot";
import { Answer, type Request } from "../hosted/service.js";
import { duration, type ScaiVaultCore } from "./core.js";

export interface FakeSecret {
  /** Oldest first. */
  versions: { version: number; secret_type: string; data: Record<string, unknown> }[];
  tags?: string[];
  softDeleted?: boolean;
}

export function serveSecrets(service: ScaiVaultCore): Map<string, FakeSecret> {
  const secrets = new Map<string, FakeSecret>();

  function permitted(path: string, request: Request): string {
    if (!/^[a-z\d_-]+(\/[a-z\d_-]+){0,9}$/.test(path) || path.length > 512) {
      service.violations.push(`invalid path ${path}`);
      throw service.refusal(400, "invalid_path");
    }
    if (service.grantOf(request).denied?.test(path))
      throw service.refusal(403, "access_denied", "No policy covers this path");
    return path;
  }

  function read(path: string, request: Request) {
    const secret = secrets.get(permitted(path, request));
    if (!secret || secret.softDeleted) throw service.refusal(404, "secret_not_found");
    const wanted = request.query.version;
    const found = wanted ? secret.versions.find(({ version }) => version === Number(wanted)) : secret.versions.at(-1);
    if (!found) throw service.refusal(404, "version_not_found");
    return found;
  }

  const paths = v.pipe(v.array(v.string()), v.minLength(1), v.maxLength(100));
  service.route("POST /v1/secrets/batch", { needs: "secrets:read", body: { paths } }, (request) => {
    const [found, errors]: [Record<string, unknown>, Record<string, unknown>] = [{}, {}];
    for (const path of request.body.paths) {
      try {
        found[path] = read(path, request);
      } catch (error) {
        const { code, message } = ((error as Answer).body as { error: Record<string, string> }).error;
        errors[path] = { code, message };
      }
    }
    return { secrets: found, errors, retrieved: Object.keys(found).length, failed: Object.keys(errors).length };
  });

  service.route("POST /v1/secrets/batch/metadata", { needs: "secrets:list", body: { paths } }, ({ body }) => {
    const found = [...secrets].filter(([path, { softDeleted }]) => body.paths.includes(path) && !softDeleted);
    return {
      metadata: Object.fromEntries(
        found.map(([path, { versions, tags }]) => [path, { version: versions.at(-1)!.version, tags }]),
      ),
    };
  });

  service.route("GET /v1/secrets", { needs: "secrets:list", query: ["prefix", "limit", "cursor"] }, (request) => {
    const listed = [...secrets].filter(
      ([path, { softDeleted }]) => !softDeleted && path.startsWith(request.query.prefix ?? ""),
    );
    return service.page(
      listed.map(([path]) => ({ path })),
      request,
    );
  });

  service.route("GET /v1/secrets/*", { needs: "secrets:read", query: ["version"] }, (request) => ({
    path: request.params[0],
    ...read(request.params[0]!, request),
  }));

  const body = {
    data: v.record(v.string(), v.unknown()),
    secret_type: v.picklist(["kv", "json", "certificate", "ssh_key", "api_key"]),
    metadata: v.optional(
      v.partial(v.strictObject({ description: v.string(), tags: v.array(v.string()), owner: v.string() })),
    ),
    options: v.optional(
      v.partial(v.strictObject({ max_versions: v.number(), expires_in: duration, rotation_policy_id: v.string() })),
    ),
  };
  service.route("PUT /v1/secrets/*", { needs: "secrets:write", body }, (request) => {
    const path = permitted(request.params[0]!, request);
    const { data, secret_type, metadata, options } = request.body;
    const { versions = [], tags, softDeleted } = secrets.get(path) ?? {};
    if (softDeleted) throw service.refusal(409, "secret_exists");
    const version = (versions.at(-1)?.version ?? 0) + 1;
    secrets.set(path, {
      tags: metadata?.tags ?? tags,
      versions: [...versions, { version, secret_type, data }].slice(-(options?.max_versions ?? 10)),
    });
    return new Answer(version === 1 ? 201 : 200, { path, version, secret_type });
  });

  service.route("DELETE /v1/secrets/*", { needs: "secrets:delete", query: ["permanent"] }, (request) => {
    const path = permitted(request.params[0]!, request);
    const secret = service.lookUp(secrets, path, "secret");
    if (request.query.permanent === "true") secrets.delete(path);
    else secret.softDeleted = true;
  });
  return secrets;
}
