// Copied into a project, so that the SDK and the provider are the project's own.
// Arguments: the stack's settings as JSON, then `up`, or `preview` to demand that nothing would change.
const { LocalWorkspace } = require("@pulumi/pulumi/automation");

async function main([settings, operation]) {
  const program = async () => ({ serial: (await import("./index.js")).serial });
  const stack = await LocalWorkspace.createOrSelectStack(
    { stackName: "dev", projectName: "acme", program },
    { workDir: process.cwd() },
  );
  const entries = Object.entries(JSON.parse(settings)).map(([key, value]) => [key, { value }]);
  await stack.setAllConfig(Object.fromEntries(entries));
  await (operation === "preview" ? stack.preview({ expectNoChanges: true }) : stack.up());
}

void main(process.argv.slice(2));
