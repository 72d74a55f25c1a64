// One example, driven in the same way under either engine.
import { basename } from "node:path";
import type { Environment } from "../../src/support/context.js";
import { snakeCase } from "../../src/support/naming.js";
import { synth } from "./cdk.js";
import { createProject } from "./project.js";
import { startPulumi } from "./pulumi.js";
import { startTerraform } from "./terraform.js";

/** Pulumi's configuration, or Terraform's variables in snake case. */
export type Settings = Readonly<Record<string, string | boolean | readonly string[]>>;

export interface Deployment {
  /** The project's folder, with the default store and the delivered files. */
  readonly dir: string;
  readonly configure: (settings: Settings) => void;
  /** What each resource that would change is to undergo, by its name in the program, and what the engine printed. */
  readonly preview: (env?: Environment) => Promise<{ changes: Readonly<Record<string, string>>; output: string }>;
  readonly deploy: (env?: Environment) => Promise<unknown>;
  readonly destroy: () => Promise<unknown>;
  /** The stack's outputs, and for the leak check its state and all that the engine has written. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- examples have outputs of every shape
  readonly inspect: () => Promise<{ outputs: Record<string, any>; traces: Record<string, unknown> }>;
  readonly stop: () => Promise<void>;
}

/** `example` is a folder below `examples/`, such as `pulumi/acme` or `cdktf/acme`. */
export async function startExample(example: string, settings: Settings, env: Environment): Promise<Deployment> {
  const start = example.startsWith("pulumi/") ? underPulumi : underTerraform;
  const deployment = await start(createProject({ example }), basename(example), env);
  deployment.configure(settings);
  return deployment;
}

async function underPulumi(dir: string, project: string, env: Environment): Promise<Deployment> {
  const stack = await startPulumi({ dir, project, stack: "dev", env });
  return {
    dir,
    configure: stack.setConfig,
    preview: (more) => stack.preview({ env: more }),
    deploy: (more) => stack.up({ env: more }),
    destroy: () => stack.destroy(),
    async inspect() {
      const { outputs, deployment } = await stack.state();
      return { outputs, traces: { deployment, transcript: stack.transcript() } };
    },
    stop: stack.stop,
  };
}

async function underTerraform(dir: string, stack: string, env: Environment): Promise<Deployment> {
  const terraform = await startTerraform({ dir: (await synth(dir))[stack], install: false, env });
  const variables: Record<string, string> = {};
  return {
    dir,
    configure(settings) {
      for (const [name, value] of Object.entries(settings)) {
        variables[`TF_VAR_${snakeCase(name)}`] = typeof value === "string" ? value : JSON.stringify(value);
      }
    },
    async preview(more) {
      const { changes, output } = await terraform.plan([], { env: { ...variables, ...more } });
      const byName = Object.entries(changes).map(([address, action]) => [address.replace(/.*\./, ""), action]);
      return { changes: Object.fromEntries(byName), output };
    },
    deploy: (more) => terraform.apply([], { env: { ...variables, ...more } }),
    destroy: () => terraform.destroy([], { env: variables }),
    inspect: () => Promise.resolve({ outputs: terraform.state().outputs, traces: terraform.traces() }),
    stop: () => Promise.resolve(),
  };
}
