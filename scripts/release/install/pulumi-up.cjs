// Copied into a project, so that the SDK and the provider are the project's own. Arguments: the stack's settings as JSON.
const { LocalWorkspace } = require("@pulumi/pulumi/automation");

async function main() {
  const program = async () => ({ serial: (await import("./index.js")).serial });
  const stack = await LocalWorkspace.createStack(
    { stackName: "dev", projectName: "acme", program },
    { workDir: process.cwd() },
  );
  const settings = Object.entries(JSON.parse(process.argv[2]));
  await stack.setAllConfig(Object.fromEntries(settings.map(([key, value]) => [key, { value }])));
  await stack.up();
  await stack.preview({ expectNoChanges: true });
}

void main();
