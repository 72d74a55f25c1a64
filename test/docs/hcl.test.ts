import { requiredProvidersBlock } from "../../src/terraform/address.js";
import { createProject, run, startTerraform, tempDir, terraformEnvironment, tool, writeFiles } from "../rig/index.js";
import { samples } from "./pages.js";

const found = samples("hcl").map((sample) => ({ ...sample, name: sample.place.replace(/\W/g, "_") }));

/** What the resources need that a sample refers to and does not declare. */
const STAND_INS: Record<string, string> = {
  acme_account: 'directory = "letsencrypt"\naccept_terms = true',
  dns_provider: 'type = "cloudflare"',
  acme_certificate: 'account = "file:.certwright#acme-account/a"\norder = "file:.certwright#acme-order/a"',
  certificate_authority: 'common_name = "CA"',
  pki_role: 'authority = "file:.certwright#certificate-authority/a"\nallowed_domains = ["example.com"]',
  pki_certificate: 'role = "file:.certwright#pki-role/a"\ndomains = ["example.com"]',
  rotation_policy: "",
};

function completed(code: string): string {
  const references = new Set(code.match(/(?<![\w.])certwright_\w+\.\w+/g));
  const standIns = [...references].flatMap((reference) => {
    const [type, name] = reference.split(".") as [string, string];
    const header = `resource "${type}" "${name}"`;
    return code.includes(header)
      ? []
      : `${header} {\nname = "${name}"\n${STAND_INS[type.slice("certwright_".length)]}\n}`;
  });
  return [code.includes("required_providers") ? "" : requiredProvidersBlock(), code, ...standIns].join("\n");
}

/** Vault's policies, other providers' resources, and imports, which only a root module may have. */
const ONLY_PARSED = /^(path "|import |(resource|data|ephemeral) "(?!certwright_|terraform_))/m;

test("every HCL sample parses", async () => {
  const folder = tempDir("samples");
  writeFiles(folder, Object.fromEntries(found.map(({ name, code }) => [`${name}.tf`, code])));
  const { status, stderr } = await run(await tool("terraform"), ["fmt", "-no-color", folder], {
    env: terraformEnvironment(),
  });
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
});

test("every HCL sample that needs no other provider is valid", async () => {
  const whole = found.filter(({ code }) => !ONLY_PARSED.test(code));
  expect(whole).not.toEqual([]);
  const files = Object.fromEntries(whole.map(({ name, code }) => [`${name}/main.tf`, completed(code)]));
  const config = whole.map(({ name, code }) => {
    const variables = [...code.matchAll(/^variable "(\w+)"/gm)].map(([, variable]) => `${variable} = "text"\n`);
    return `module "${name}" {\nsource = "./${name}"\n${variables.join("")}}\n`;
  });
  const terraform = await startTerraform({ dir: createProject({ files }), config: config.join("") });
  const { stdout } = await terraform.run(["validate", "-json"]);
  expect(JSON.parse(stdout)).toMatchObject({ valid: true, diagnostics: [] });
});
