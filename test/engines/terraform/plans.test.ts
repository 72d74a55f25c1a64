import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DAY_MS, runCli, shiftedClock, startTerraform, type TerraformProject } from "../../rig/index.js";
import { certificate, PKI, unwrapped } from "./pki-config.js";

const [SITE, OTHER, CONSUMER] = [
  "certwright_pki_certificate.site",
  "certwright_pki_certificate.other",
  "terraform_data.consumer",
];
const consumer = `\nresource "terraform_data" "consumer" { input = ${SITE}.serial }`;
const later = { env: shiftedClock(25 * DAY_MS) };

describe("renewal", () => {
  let project: TerraformProject;
  const site = () => project.state().resources[SITE];

  beforeAll(async () => {
    project = await startTerraform({ config: PKI + certificate("site") + certificate("other") + consumer });
    await project.apply();
  });

  test("a saved plan applies as saved, although a renewal falls due and another is made in between", async () => {
    const before = project.state().resources;
    const edit = "revoke_on_destroy = true";
    project.setConfig(PKI + certificate("site", edit) + certificate("other", edit) + consumer);
    const { file, changes } = await project.plan();
    expect(changes).toEqual({ [SITE]: "update", [OTHER]: "update" });

    expect((await runCli(["renew", "--force", "other"], { cwd: project.dir })).status).toBe(0);
    await project.apply([file], later);
    expect(project.state().resources[OTHER].serial).toBe(before[OTHER].serial);
    expect(site()).toEqual({ ...before[SITE], revoke_on_destroy: true });
  });

  test("without a refresh nothing is due", async () => {
    expect((await project.plan(["-refresh=false"], later)).changes).toEqual({});
  });

  test("it is an update with its reason, and a targeted consumer follows in the same apply", async () => {
    const before = site();
    const { file, changes, output, json } = await project.plan([`-target=${CONSUMER}`], later);
    expect(changes).toEqual({ [SITE]: "update", [CONSUMER]: "update" });
    expect(output).toMatch(/- update_reason += "due for renewal since [^"]+" -> null/);
    const { after, after_unknown: unknown } = json.resource_changes.find(({ address }) => address === SITE).change;
    expect([after.id, unknown.full_chain_pem, unknown.key_ref, unknown.version]).toEqual([before.id, true, true, true]);

    await project.apply([file], later);
    expect(site()).toMatchObject({ version: 2, previous_key_ref: before.key_ref, update_reason: null });
    expect(project.state().resources[CONSUMER].output.value).toBe(site().serial);
  });
});

describe("Terraform's own features", () => {
  let project: TerraformProject;
  const site = () => project.state().resources[SITE];
  const config = ({ host = "www", domains = "", more = "" } = {}) => `${PKI}
    resource "terraform_data" "host" { input = "${host}" }
    resource "certwright_pki_certificate" "each" {
      for_each = toset(["a", "b"])
      name     = "\${each.key}-\${terraform_data.host.id}"
      role     = certwright_pki_role.web.id
      domains  = ["\${each.key}.example.com"]
    }
    ${certificate("site", more, domains || '["${terraform_data.host.output}.example.com", "site.example.com"]')}
    ${certificate("other", "lifecycle { create_before_destroy = true }")}`;

  test("names and settings may be unknown until the apply", async () => {
    project = await startTerraform({ config: config() });
    await project.apply();
    expect(site().domains).toEqual(["site.example.com", "www.example.com"]);
    expect(project.state().resources['certwright_pki_certificate.each["b"]'].id).toMatch(
      /^file:\.certwright#pki-certificate\/b-/,
    );
  });

  test("another spelling or order is no change", async () => {
    project.setConfig(config({ domains: '["WWW.Example.com", "site.example.com", "www.example.com"]' }));
    expect((await project.plan()).changes).toEqual({});
  });

  test("an unknown setting that turns out to mean the same reissues nothing", async () => {
    const { serial } = site();
    project.setConfig(config({ host: "WWW" }));
    expect(await project.apply()).toMatch(/certificate_pem += <<-EOT/);
    expect(site().serial).toBe(serial);
  });

  test("-replace issues anew; under create_before_destroy it keeps the certificate, and says so", async () => {
    const before = project.state().resources;
    const output = unwrapped(await project.apply([`-replace=${SITE}`, `-replace=${OTHER}`]));
    expect(site().key_fingerprint).not.toBe(before[SITE].key_fingerprint);
    expect(project.state().resources[OTHER].serial).toBe(before[OTHER].serial);
    expect(output.match(/\S+ was in the store already.*?change reissue_trigger/g)).toEqual([
      expect.stringContaining(before[OTHER].id),
    ]);
  });

  test("a state with attributes missing or left over is upgraded, and both replacements are alive", async () => {
    const file = join(project.dir, "terraform.tfstate");
    const state = JSON.parse(readFileSync(file, "utf8"));
    for (const { attributes } of state.resources.filter(({ name }) => name === "site")[0].instances) {
      delete attributes.private_key_wo_version;
      attributes.removed_since = "x";
    }
    writeFileSync(file, JSON.stringify(state));
    expect((await project.plan()).changes).toEqual({});
  });

  test("a new name replaces", async () => {
    project.setConfig(config({ host: "WWW" }).replace('name    = "site"', 'name = "renamed"'));
    expect((await project.plan()).changes).toEqual({ [SITE]: "replace" });
  });

  test("following the store to its copy changes every id, and no certificate", async () => {
    const { serial } = site();
    project.setConfig(config({ host: "WWW" }));
    const copied = await runCli(["store", "copy", "file:.certwright", "file:copy"], { cwd: project.dir });
    expect([copied.status, copied.output]).toEqual([0, expect.anything()]);
    await project.apply([], { env: { CERTWRIGHT_STORE: "file:copy" } });
    expect(site()).toMatchObject({ id: "file:copy#pki-certificate/site", serial });
  });

  test("a store that has gone missing is an error, and nothing is planned anew", async () => {
    renameSync(join(project.dir, "copy"), join(project.dir, "lost"));
    await expect(project.plan()).rejects.toThrow("STORE_MISSING");
  });
});

test("the provider's store may be unknown, a fraction may be inexact, and `terraform import` finds a resource there", async () => {
  const config = (round: number) => `
    resource "terraform_data" "store" {
      input            = "file:elsewhere"
      triggers_replace = ${round}
    }
    provider "certwright" { store = terraform_data.store.output }
    resource "certwright_rotation_policy" "p" {
      name              = "p"
      renew_at_fraction = 2 / 3
    }`;
  const [address, id] = ["certwright_rotation_policy.p", "file:elsewhere#rotation-policy/p"];
  const project = await startTerraform({ config: config(1) });
  await project.apply();
  expect(project.state().resources[address].id).toBe(id);

  await project.run(["state", "rm", address]);
  expect((await project.run(["import", address, id])).output).toContain("Import successful");
  project.setConfig(config(2));
  expect((await project.plan()).changes).toEqual({ "terraform_data.store": "replace" });
});
