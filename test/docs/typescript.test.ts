import { typeErrorsIn } from "../rig/type-check.js";
import { samples } from "./pages.js";

test("every TypeScript sample compiles", async () => {
  const found = samples("ts");
  expect(found).not.toEqual([]);
  expect(await typeErrorsIn(Object.fromEntries(found.map(({ place, code }) => [`${place}.ts`, code])))).toBe("");
});
