import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  App,
  Fn,
  TerraformCount,
  TerraformIterator,
  TerraformOutput,
  TerraformProvider,
  TerraformStack,
  TerraformVariable,
} from "cdktf";
import { Construct } from "constructs";
import * as certwright from "../../../src/cdk/index.js";
import { lockHash } from "../../../src/terraform/mirror.js";
import { tempDir } from "../../rig/temp.js";

const KEY_REF = `file:.certwright#acme-certificate/site/${"0".repeat(64)}`;

function newStack(outdir = tempDir("cdktf.out")) {
  const app = new App({ outdir });
  const stack = new TerraformStack(app, "prod");
  new certwright.CertwrightProvider(stack, "certwright");
  const file = (name: string) => join(outdir, "stacks/prod", name);
  const synth = () => {
    app.synth();
    return JSON.parse(readFileSync(file("cdk.tf.json"), "utf8"));
  };
  return { app, stack, file, synth };
}

const only = (blocks: object) => Object.values(blocks)[0];

describe("names", () => {
  test("default to the construct's path, with the key of each instance", () => {
    const { stack, synth } = newStack();
    new certwright.RotationPolicy(new Construct(stack, "web"), "policy");
    new certwright.RotationPolicy(stack, "named", { name: "mine" });
    new certwright.RotationPolicy(stack, "each", { forEach: TerraformIterator.fromList(["a", "b"]) });
    new certwright.RotationPolicy(stack, "counted", { count: 2 });
    const names = Object.values<{ name: string }>(synth().resource.certwright_rotation_policy).map(({ name }) => name);
    expect(names.sort()).toEqual(["mine", "prod.counted.${count.index}", "prod.each.${each.key}", "prod.web.policy"]);
  });

  test("stay distinct and within the limit however deep the construct is", () => {
    const { stack, synth } = newStack();
    const deep = new Construct(stack, "é".repeat(100));
    for (const id of ["one", "two"]) new certwright.RotationPolicy(deep, id);
    const names = Object.values<{ name: string }>(synth().resource.certwright_rotation_policy).map(({ name }) => name);
    expect(new Set(names).size).toBe(2);
    for (const name of names) expect(Buffer.byteLength(name)).toBeLessThanOrEqual(128);
  });
});

describe("importing and moving", () => {
  const id = "file:.certwright#rotation-policy/mine";

  test("importFrom refuses what would be replaced as soon as it is imported", () => {
    const policy = new certwright.RotationPolicy(newStack().stack, "policy");
    expect(() => policy.importFrom(id)).toThrow('Set name to "mine"');
    expect(() => policy.importFrom("file:.certwright#pki-role/prod.policy")).toThrow("is of the kind pki-role");
  });

  test("generateConfigForImport gives an import block alone", () => {
    const { stack } = newStack();
    certwright.RotationPolicy.generateConfigForImport(stack, "policy", id);
    expect(stack.toTerraform().import).toEqual([{ id, to: "certwright_rotation_policy.policy" }]);
  });

  test("a move warns unless the name stays behind", () => {
    const { stack } = newStack();
    const warnings = [undefined, "mine"].map((name, index) => {
      const policy = new certwright.RotationPolicy(stack, `policy${index}`, { name });
      policy.moveFromId(`certwright_rotation_policy.old${index}`);
      return policy.node.metadata.filter(({ data }) => String(data).includes("Set name")).length;
    });
    expect(warnings).toEqual([1, 0]);
  });
});

describe("validation", () => {
  test("reports every bad setting with its construct", () => {
    const { stack, synth } = newStack();
    new certwright.RotationPolicy(stack, "policy", { renewBefore: "soon", renewAfter: "1d" } as object);
    new certwright.EphemeralPrivateKey(stack, "key", { keyRef: "site" });
    expect(synth).toThrow(/\[prod\/policy\] INVALID_INPUT: renewAfter: there is no such setting/);
    expect(synth).toThrow(/\[prod\/policy\] INVALID_INPUT: renewBefore: .*"soon"/);
    expect(synth).toThrow(/\[prod\/key\] INVALID_INPUT: keyRef: "site"/);
  });

  test("passes over tokens, expressions and overrides, and still judges the values beside them", () => {
    const { stack, synth } = newStack();
    const { stringValue, numberValue, listValue, booleanValue } = new TerraformVariable(stack, "given", {});
    const count = TerraformCount.of(2);
    new certwright.RotationPolicy(stack, "tokens", {
      renewAtFraction: numberValue,
      warnBefore: listValue,
      paused: booleanValue,
    });
    new certwright.RotationPolicy(stack, "inside", {
      count,
      renewBefore: `${count.index}1d`,
      gracePeriod: "${var.given}",
    });
    new certwright.DnsProvider(stack, "overridden", {} as never).addOverride("type", "rfc2136");
    expect(synth).not.toThrow();
    new certwright.RotationPolicy(stack, "beside", { warnBefore: [stringValue, "$${7}"] });
    expect(synth).toThrow(/warnBefore\[1\]: "\$\{7\}"/);
  });

  test("refuses a credential that would be kept in state, without showing it", () => {
    const { stack, synth } = newStack();
    new certwright.DnsProvider(stack, "zone", { type: "cloudflare", apiToken: "the-token-itself" });
    expect(synth).toThrow(/apiToken: the value is not a reference.*apiTokenWo/);
    expect(synth).not.toThrow(/the-token-itself/);
  });

  test("refuses a literal key, even a write-only one", () => {
    const config = { account: "${var.account}", privateKeyWo: "the key", privateKeyWoVersion: 1 };
    expect(() => new certwright.AcmeCertificate(newStack().stack, "site", config)).toThrow(
      /privateKeyWo is a literal key/,
    );
  });

  test("applies the rules across fields", () => {
    const { stack, synth } = newStack();
    const account = new certwright.AcmeAccount(stack, "main", { directory: "letsencrypt", acceptTerms: true });
    new certwright.AcmeCertificate(stack, "site", {
      account: account.id,
      domains: ["*.example.com"],
      http: { port: 80 },
    });
    expect(synth).toThrow(/\[prod\/site\] INVALID_INPUT: .*\*\.example\.com/);
  });

  test("warns that a literal write-only credential reaches the output folder", () => {
    const { app, stack, synth } = newStack();
    new certwright.DnsProvider(stack, "zone", { type: "cloudflare", apiTokenWo: "literal", apiTokenWoVersion: 1 });
    synth();
    expect(app.manifest.stacks.prod!.annotations).toMatchObject([
      { constructPath: "prod/zone", message: expect.stringContaining("apiTokenWo is a literal credential") },
    ]);
  });
});

describe("references", () => {
  test("reach into objects and lists of them, and a set becomes a list", () => {
    const { stack, synth } = newStack();
    const site = new certwright.AcmeCertificate(stack, "site", {
      account: "${var.account}",
      domains: ["example.com"],
      http: {},
    });
    const policy = new certwright.RotationPolicy(stack, "policy");
    new TerraformOutput(stack, "all", {
      value: [policy.id, policy.webhooks.get(0).secretWoVersion, Fn.element(site.domains, 0)],
    });
    expect(synth().output.all.value).toEqual([
      "${certwright_rotation_policy.policy.id}",
      "${certwright_rotation_policy.policy.webhooks.0.secret_wo_version}",
      "${element(tolist(certwright_acme_certificate.site.domains), 0)}",
    ]);
  });

  test("to an ephemeral key work within its stack and are refused in another", () => {
    const { app, stack, synth } = newStack();
    const key = new certwright.EphemeralPrivateKey(stack, "key", { keyRef: KEY_REF });
    const consumer = { type: "rfc2136", tsigSecretWo: key.privateKeyPem, tsigSecretWoVersion: 1, dependsOn: [key] };
    new certwright.DnsProvider(stack, "near", consumer);
    const { ephemeral, data, resource } = synth();
    expect([only(ephemeral.certwright_private_key).key_ref, data]).toEqual([KEY_REF, undefined]);
    expect(only(resource.certwright_dns_provider)).toMatchObject({
      tsig_secret_wo: "${ephemeral.certwright_private_key.key.private_key_pem}",
      depends_on: ["ephemeral.certwright_private_key.key"],
    });
    new certwright.DnsProvider(new TerraformStack(app, "other"), "far", consumer);
    expect(synth).toThrow(/prod\/key is ephemeral.*read the key in other/);
  });
});

describe("the lock file", () => {
  class Binding extends TerraformProvider {
    constructor(stack: TerraformStack, source: string, providerVersion: string) {
      const providerName = source.replace(/.*\//, "");
      const terraformGeneratorMetadata = { providerName, providerVersion };
      super(stack, providerName, {
        terraformResourceType: providerName,
        terraformProviderSource: source,
        terraformGeneratorMetadata,
      });
    }
  }
  const entry = (source: string, version: string) =>
    `provider "${source}" {\n  version     = "${version}"\n  constraints = "${version}"\n  hashes = [\n    "h1:recorded",\n  ]\n}\n`;

  test("is understood after an editor has saved it", () => {
    const { stack, file, synth } = newStack();
    new Binding(stack, "aws", "6.1.0");
    synth();
    const saved = `\uFEFF${entry("registry.terraform.io/hashicorp/aws", "6.1.0").replaceAll("\n", " \r\n")}`;
    writeFileSync(file(".terraform.lock.hcl"), saved);
    synth();
    expect(readFileSync(file(".terraform.lock.hcl"), "utf8").match(/hashicorp\/aws|h1:recorded/g)).toEqual([
      "hashicorp/aws",
      "h1:recorded",
    ]);
  });

  test("gains the exact versions that it lacks, and keeps the hashes that Terraform has recorded", () => {
    const { stack, file, synth } = newStack();
    synth();
    const kept = [
      entry("registry.terraform.io/hashicorp/aws", "6.1.0"),
      entry("registry.terraform.io/acme/module", "1.0.0"),
    ];
    const stale = [
      entry("registry.terraform.io/hashicorp/null", "3.0.0"),
      entry("certwright.local/certwright/certwright", "0.9.0"),
    ];
    writeFileSync(file(".terraform.lock.hcl"), [...kept, ...stale].join("\n"));
    new Binding(stack, "aws", "6.1.0");
    new Binding(stack, "hashicorp/null", "3.2.0");
    new Binding(stack, "Cloudflare/cloudflare", "5.0.0");
    new Binding(stack, "random", "~> 3.0");
    synth();

    const lock = readFileSync(file(".terraform.lock.hcl"), "utf8");
    for (const each of kept) expect(lock).toContain(each);
    expect(lock.match(/h1:recorded/g)).toHaveLength(2);
    expect(lock).toContain(lockHash());
    expect([...lock.matchAll(/provider ".*\/(.*)" \{\n.*"(.*)"/g)].map((match) => match.slice(1).join())).toEqual([
      "aws,6.1.0",
      "module,1.0.0",
      "null,3.2.0",
      expect.stringMatching(/^certwright,1\./),
      "cloudflare,5.0.0",
    ]);
  });
});
