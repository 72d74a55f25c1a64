import { join } from "node:path";
import { CHECKOUT, run, tempDir, writeFiles } from "../rig/index.js";
import { samples } from "./pages.js";

test("every TypeScript sample compiles", async () => {
  const found = samples("ts");
  expect(found).not.toEqual([]);
  const folder = tempDir("samples");
  const paths = Object.entries({
    certwright: "src/index.ts",
    "certwright/pulumi": "src/pulumi/index.ts",
    "certwright/cdktf": "src/cdk/index.ts",
    "*": "node_modules/*",
  }).map(([name, path]) => [name, [join(CHECKOUT, path)]]);
  const compilerOptions = {
    paths: Object.fromEntries(paths),
    typeRoots: [join(CHECKOUT, "node_modules/@types")],
    types: ["node"],
  };
  writeFiles(folder, {
    ...Object.fromEntries(found.map(({ place, code }) => [`${place}.ts`, code])),
    "tsconfig.json": JSON.stringify({ extends: join(CHECKOUT, "tsconfig.json"), compilerOptions, include: ["."] }),
  });
  const { status, output } = await run(process.execPath, [join(__dirname, "compile.cjs")], { cwd: folder });
  expect({ status, output }).toEqual({ status: 0, output: "" });
});
