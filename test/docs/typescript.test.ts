import { typeCheck } from "../rig/type-check.js";
import { samples } from "./pages.js";

test("every TypeScript sample compiles", async () => {
  const found = samples("ts");
  expect(found).not.toEqual([]);
  const { status, output } = await typeCheck(Object.fromEntries(found.map(({ place, code }) => [`${place}.ts`, code])));
  expect({ status, output }).toEqual({ status: 0, output: "" });
});
