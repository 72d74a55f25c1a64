import { memoize } from "../../../src/support/memo.js";

test("memoize computes again only what has gone unused the longest, and what failed", () => {
  const computed: string[] = [];
  const upper = memoize(2, (text: string) => {
    computed.push(text);
    if (text === "") throw new Error("empty");
    return text.toUpperCase();
  });
  expect(["a", "b", "a", "c", "a", "b"].map(upper).join("")).toBe("ABACAB");
  expect(() => upper("")).toThrow("empty");
  expect(() => upper("")).toThrow("empty");
  expect(computed).toEqual(["a", "b", "c", "b", "", ""]);
});
