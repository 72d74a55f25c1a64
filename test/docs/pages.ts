import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import MarkdownIt from "markdown-it";
import { CHECKOUT } from "../rig/index.js";

const markdown = new MarkdownIt({ html: true });

const below = (folder: string) =>
  readdirSync(join(CHECKOUT, folder), { recursive: true, encoding: "utf8" }).map((name) => `${folder}/${name}`);

/** Paths from the project's root. */
export const PAGES = ["README.md", "CONTRIBUTING.md", "examples/README.md", ...below("docs")].filter((path) =>
  path.endsWith(".md"),
);

export const tokensOf = (page: string) => markdown.parse(readFileSync(join(CHECKOUT, page), "utf8"), {});

/** Every fenced block in a language. `place` is its page and line. */
export function samples(language: string) {
  return PAGES.flatMap((page) =>
    tokensOf(page)
      .filter(({ type, info }) => type === "fence" && info === language)
      .map(({ content, map }) => ({ page, place: `${page}:${map![0] + 1}`, code: content })),
  );
}
