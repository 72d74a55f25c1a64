import { createHash } from "node:crypto";

/** A name that any service accepts in a path. One that had to be changed gets a suffix, so that two never collide. */
export function remoteName(name: string): string {
  const slug = name
    .toLowerCase()
    .replace(/[^a-z\d]+/g, "-")
    .slice(0, 48)
    .replace(/^-|-$/g, "");
  if (slug === name) return name;
  return [slug, createHash("sha256").update(name).digest("hex").slice(0, 8)].filter(Boolean).join("-");
}
