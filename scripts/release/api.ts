// Writes the report of the public API to api/. With --check it writes nothing, and fails if the report is out of date.
import { spawnSync } from "node:child_process";
import { tempDir, writeFiles } from "../../test/rig/temp.js";
import { reportDefinitions } from "./definitions-report.js";
import { reportExports } from "./exports-report.js";

const { reports, faults } = reportExports();
const check = process.argv.includes("--check");
const folder = check ? tempDir("report") : "api";
writeFiles(folder, { ...reports, ...reportDefinitions() });

if (check && spawnSync("diff", ["-ru", "api", folder], { stdio: "inherit" }).status !== 0) {
  faults.push('The public API has changed. If every change above keeps old programs working, run "npm run api".');
}
for (const fault of faults) console.error(fault);
if (faults.length > 0) process.exitCode = 1;
else console.log("The report in api/ is up to date.");
