import { certificateAuthority, pkiCertificate, pkiRole } from "../../../src/resources/pki/index.js";
import { rotationPolicy } from "../../../src/resources/rotation-policy/definition.js";
import { DAY_MS, runCli, shiftedClock } from "../../rig/index.js";
import { Program } from "../../rig/program.js";

/** A private CA with a 30-day certificate `web` and a 90-day one `api`, and a way to run the CLI on a later day. */
export async function privateSite({ policy = {}, web = {}, env = {} } = {}) {
  const site = new Program({ env });
  const rotation = site.add(rotationPolicy, "policy", policy);
  const parent = site.add(certificateAuthority, "root", { commonName: "Root" });
  const authority = site.add(certificateAuthority, "issuing", { commonName: "Issuing", parent });
  const role = site.add(pkiRole, "role", { authority, allowedDomains: ["example.com"], allowSubdomains: true });
  site.add(pkiCertificate, "web", { role, rotation, domains: ["www.example.com"], lifetime: "30d", ...web });
  site.add(pkiCertificate, "api", { role, domains: ["api.example.com"], lifetime: "90d" });
  await site.up();

  const cli = (args: string[], { day = 0, input = undefined } = {}) =>
    runCli(args, { cwd: site.projectDir, env: { ...env, ...shiftedClock(day * DAY_MS) }, input });
  const json = async (args: string[], options = {}) => JSON.parse((await cli([...args, "--json"], options)).stdout);
  return { site, cli, json };
}
