// The language host of one stack. It is a process of its own so that programs load the built package as users' do.
import { dirname, join } from "node:path";
import { type EngineEvent, LocalWorkspace, type Stack } from "@pulumi/pulumi/automation";
import { messageOf } from "../../src/errors/index.js";
import type { WorkerReply, WorkerRequest } from "./pulumi.js";

const baseEnv = { ...process.env };
let stack: Stack | undefined;

function loadProgram(path: string): Record<string, unknown> {
  for (const loaded of Object.keys(require.cache)) {
    if (loaded.startsWith(dirname(path))) Reflect.deleteProperty(require.cache, loaded);
  }
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- only require's cache can be emptied
  return { ...require(path) };
}

async function openStack(stackName: string, projectName: string): Promise<Stack> {
  const workDir = process.cwd();
  const projectSettings = { name: projectName, runtime: "nodejs" as const };
  const program = () => Promise.resolve();
  const opened = await LocalWorkspace.createOrSelectStack(
    { stackName, projectName, program },
    { workDir, projectSettings },
  );
  // After each operation the API starts the CLI up to three more times, for summaries that nothing here reads.
  return Object.assign(opened, { outputs: () => Promise.resolve({}), info: () => Promise.resolve(undefined) });
}

async function perform(request: WorkerRequest, reply: WorkerReply): Promise<void> {
  for (const name of Object.keys(process.env)) Reflect.deleteProperty(process.env, name);
  for (const [name, value] of Object.entries({ ...baseEnv, ...request.env })) {
    if (value !== undefined) process.env[name] = value;
  }
  stack ??= await openStack(request.stack, request.project);
  if (request.operation === "export") {
    reply.deployment = (await stack.exportStack()).deployment;
    return;
  }
  const options = {
    color: "never" as const,
    onOutput: (text: string) => void (reply.output += text),
    onEvent: (event: EngineEvent) => void reply.events.push(event),
    ...request.options,
  };
  if (request.operation === "refresh") await stack.refresh(options);
  else if (request.operation === "destroy") await stack.destroy(options);
  else {
    const program = async () => loadProgram(join(process.cwd(), request.program));
    await stack[request.operation]({ diff: true, program, ...options });
  }
}

process.on("disconnect", () => process.exit());
process.on("message", (request: WorkerRequest) => {
  const reply: WorkerReply = { output: "", events: [] };
  perform(request, reply).then(
    () => process.send!(reply),
    (error: unknown) => process.send!({ ...reply, error: messageOf(error) }),
  );
});
