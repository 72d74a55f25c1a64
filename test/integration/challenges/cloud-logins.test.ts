// The vendors' libraries read the process's own environment and roots, so the built package runs in a child process.
import { join } from "node:path";
import { startAzureDns } from "../../fakes/dns/azure.js";
import { startGoogleCloudDns } from "../../fakes/dns/gcloud.js";
import { type Reachable, taskFor } from "../../fakes/dns/tasks.js";
import { createProject, freePort, loopbackTls, runOk, tempDir, writeFiles } from "../../rig/index.js";

const PROGRAM = `
  const { createDnsProvider, createDnsSolver } = require("certwright");
  const { options, task, environments } = JSON.parse(require("node:fs").readFileSync(0, "utf8"));
  const outcomes = environments.map(async (env) => {
    const providers = [await createDnsProvider(options, { env, projectDir: "." })];
    await createDnsSolver({ providers }).present(task, { signal: AbortSignal.timeout(60000), deadline: Date.now() + 60000 });
    return "added";
  });
  Promise.all(outcomes.map((outcome) => outcome.catch((error) => error.message))).then((all) => console.log(JSON.stringify(all)));`;

/** Adds a record with each set of variables. Anything not meant for loopback goes to a proxy that is not there. */
async function logIn({ options: { type, endpoint }, resolver }: Reachable, environments: object[], env = {}) {
  const input = JSON.stringify({
    options: { type, endpoint, resolvers: [resolver] },
    task: taskFor("example.com"),
    environments,
  });
  const fence = { HTTPS_PROXY: `http://127.0.0.1:${await freePort()}`, NO_PROXY: "127.0.0.1" };
  return JSON.parse(
    await runOk(process.execPath, ["-e", PROGRAM], { cwd: createProject(), input, env: { ...fence, ...env } }),
  );
}

test("Microsoft's library logs in by secret or federated token, from lego's or Terraform's variables", async () => {
  const [tls, folder] = [await loopbackTls(), tempDir()];
  const azure = await startAzureDns({ tls });
  writeFiles(folder, { token: "federated\n" });
  const roots = { NODE_EXTRA_CA_CERTS: tls.certPath };
  const common = {
    ...roots,
    AZURE_AUTHORITY_HOST: azure.url,
    ARM_SUBSCRIPTION_ID: "sub",
    ARM_TENANT_ID: "tenant",
    AZURE_CLIENT_ID: "app",
  };
  const logins = [
    { AZURE_CLIENT_SECRET: "agreed" },
    { ARM_OIDC_TOKEN: "federated" },
    { AZURE_OIDC_TOKEN_FILE_PATH: join(folder, "token") },
    {
      ARM_USE_OIDC: "true",
      ACTIONS_ID_TOKEN_REQUEST_URL: `${azure.url}/github?v=2`,
      ACTIONS_ID_TOKEN_REQUEST_TOKEN: "job",
    },
    { ARM_CLIENT_SECRET: "hunter2" },
  ];
  const outcomes = await logIn(
    azure,
    logins.map((login) => ({ ...common, ...login })),
    roots,
  ).finally(azure.stop);
  const refusal = expect.stringMatching(/^DNS_CREDENTIAL_REFUSED(?!.*hunter2).*Azure DNS.*AADSTS7000215/);
  expect(outcomes).toEqual(["added", "added", "added", "added", refusal]);
});

test("Google's library logs in from a credential file, given as JSON or as a path", async () => {
  const [google, folder] = [await startGoogleCloudDns(), tempDir()];
  const credential = (token_url: string) =>
    JSON.stringify({
      type: "external_account",
      audience: "//iam.googleapis.com/projects/1/locations/global/workloadIdentityPools/pool/providers/ci",
      subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
      credential_source: { file: join(folder, "subject") },
      token_url,
    });
  const [json, path] = [credential(`${google.url}/token`), join(folder, "key.json")];
  writeFiles(folder, { subject: "federated", "key.json": json });
  const logins = [
    { GCE_SERVICE_ACCOUNT: json },
    { GCE_SERVICE_ACCOUNT_FILE: path },
    { GOOGLE_CREDENTIALS: path },
    { GOOGLE_APPLICATION_CREDENTIALS: path },
    { GOOGLE_CREDENTIALS: credential(`${google.url}/refusing`) },
  ];
  const outcomes = await logIn(
    google,
    logins.map((login) => ({ GCE_PROJECT: "shop", ...login })),
  ).finally(google.stop);
  expect(outcomes).toEqual([
    "added",
    "added",
    "added",
    "added",
    expect.stringMatching(/^DNS_CREDENTIAL_REFUSED.*Google Cloud DNS/),
  ]);
});
