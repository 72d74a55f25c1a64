// What each entry point exports, as API Extractor reads it from the built declarations.
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { CompilerState, Extractor, ExtractorConfig, ExtractorLogLevel } from "@microsoft/api-extractor";
import { tempDir } from "../../test/rig/temp.js";

/** `certwright/cdktn` is a copy of `certwright/cdktf`. The two `provider` paths are for engines, not for programs. */
const ENTRY_POINTS = {
  certwright: "dist/index.d.ts",
  pulumi: "dist/pulumi/index.d.ts",
  cdk: "dist/cdk/index.d.ts",
};

/** Tables whose entries carry prose. errors.txt and resources.txt list those entries without it. */
const TABLES = ["errorCatalog", "SETTINGS"];

/** What users have no need to name. The report still shows its shape. */
const UNEXPORTED = [
  // Abstract bases, and the namespaces through which generated code reaches exported types.
  /^(Certwright(Resource|DataSource|EphemeralResource)|types|references)$/,
  // Values from which exported types are derived, and the steps of those derivations.
  /^([A-Z_]+|errorCatalog|Catalog|[rR]eplies(_2)?|normalize\w+|Setting|SettingName|ValueOf)$/,
];

/** Leaves out prose and the notes on comments, so that an edit to either is no change to the API. */
function withoutProse(report: string): string {
  const tables = new RegExp(`^const (${TABLES.join("|")}): \\{\\n[^]*?^\\};\\n\\n`, "gm");
  return report.replace(/^ *\/\/ (@public|\(undocumented).*\n/gm, "").replace(tables, "");
}

function configure(name: string, entryPoint: string, folder: string): ExtractorConfig {
  const files = Object.values(ENTRY_POINTS).map((path) => resolve(path));
  const compilerOptions = { target: "es2023", module: "nodenext", types: ["node"], strict: true, skipLibCheck: true };
  return ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve("package.json"),
    configObject: {
      projectFolder: process.cwd(),
      mainEntryPointFilePath: resolve(entryPoint),
      newlineKind: "lf",
      compiler: { overrideTsconfig: { compilerOptions, files } },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: folder,
        reportTempFolder: folder,
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } },
        extractorMessageReporting: {
          default: { logLevel: ExtractorLogLevel.None },
          "ae-forgotten-export": { logLevel: ExtractorLogLevel.Error },
        },
      },
    },
  });
}

/** A report for each entry point, by file name, and each type that a signature mentions but users cannot import. */
export function reportExports(): { reports: Record<string, string>; faults: string[] } {
  const folder = tempDir("api");
  const reports: Record<string, string> = {};
  const faults: string[] = [];
  let compilerState: CompilerState | undefined;
  for (const [name, entryPoint] of Object.entries(ENTRY_POINTS)) {
    const config = configure(name, entryPoint, folder);
    compilerState ??= CompilerState.create(config);
    Extractor.invoke(config, {
      compilerState,
      localBuild: true,
      messageCallback(message) {
        message.handled = true;
        const symbol = /^The symbol "(\w+)" needs to be exported/.exec(message.text)?.[1] ?? "";
        if (message.logLevel !== ExtractorLogLevel.Error || UNEXPORTED.some((names) => names.test(symbol))) return;
        faults.push(message.formatMessageWithLocation(process.cwd()));
      },
    });
    const file = `${name}.api.md`;
    reports[file] = withoutProse(readFileSync(join(folder, file), "utf8"));
  }
  return { reports, faults };
}
