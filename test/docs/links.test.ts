import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import Slugger from "github-slugger";
import { CHECKOUT } from "../rig/index.js";
import { PAGES, tokensOf } from "./pages.js";

function anchorsOf(page: string): string[] {
  const slugger = new Slugger();
  return tokensOf(page)
    .filter((_, index, tokens) => tokens[index - 1]?.type === "heading_open")
    .map(({ children }) => slugger.slug(children!.map(({ content }) => content).join("")));
}

function leadsSomewhere(page: string, link: string): boolean {
  const [path, anchor] = decodeURI(link).split("#");
  const target = path ? join(dirname(page), path) : page;
  return existsSync(join(CHECKOUT, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

test.each(PAGES)("every relative link in %s leads somewhere", (page) => {
  const links = tokensOf(page)
    .flatMap(({ children }) => children ?? [])
    .flatMap((token) => token.attrGet("href") ?? token.attrGet("src") ?? [])
    .map(String)
    .filter((link) => !URL.canParse(link));
  expect(links.filter((link) => !leadsSomewhere(page, link))).toEqual([]);
});
