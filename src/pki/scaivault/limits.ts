import type { KeyShape } from "../../services/scaivault/pki.js";
import type { KeyType } from "../../x509/key-type.js";
import { type AuthorityTemplate, type Publication, unsupported } from "../backend.js";
import { assertPlainRequest, assertPlainRole, assertWholeDays } from "../hosted.js";
import type { Request } from "../policy/request.js";
import type { Role } from "../policy/role.js";

export const SCAIVAULT = { title: "ScaiVault" } as const;

export function keyShapeOf(keyType: KeyType): KeyShape {
  if (keyType === "RSA-3072")
    throw unsupported(SCAIVAULT, "use RSA-3072", "Choose RSA-2048, RSA-4096, P-256 or P-384.", ["keyType"]);
  return { key_type: keyType.startsWith("RSA") ? "rsa" : "ec", key_size: Number(keyType.split("-")[1]) };
}

/** A CA there is made from a common name, a key type and a number of days. */
export function checkTemplate(
  { subject: { commonName, ...attributes }, keyType, lifetimeMs, pathLength, nameConstraints }: AuthorityTemplate,
  publication: Publication,
): void {
  const { crlUrls, issuerUrls, crlLifetimeMs: crlLifetime } = publication;
  const subject = Object.values(attributes).find(Boolean);
  const [name] =
    Object.entries({ subject, pathLength, nameConstraints, crlUrls, issuerUrls, crlLifetime }).find(
      ([, value]) => value !== undefined,
    ) ?? [];
  if (name !== undefined)
    throw unsupported(SCAIVAULT, `set a CA's ${name}`, "Remove it, or use another back end.", [name]);
  keyShapeOf(keyType);
  assertWholeDays(SCAIVAULT, lifetimeMs);
}

export function checkLeaf(request: Request, role: Role, makesKey: boolean): void {
  assertPlainRole(SCAIVAULT, role);
  assertPlainRequest(SCAIVAULT, request, makesKey);
  if (makesKey && role.keyType === undefined) {
    throw unsupported(SCAIVAULT, "make a key unless the role says which type", "Set the role's keyType.", [
      "keyFromBackend",
    ]);
  }
}
