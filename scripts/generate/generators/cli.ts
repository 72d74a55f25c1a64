import type { Command } from "commander";
import { createProgram } from "../../../src/cli/commands.js";
import type { Generated } from "../main.js";
import { page } from "../markdown.js";

function helpOf(command: Command): string {
  let text = "";
  command
    .configureOutput({
      writeOut: (part) => void (text += part),
      getOutHelpWidth: () => 100,
      getOutHasColors: () => false,
    })
    .outputHelp();
  return `\`\`\`text\n${text}\`\`\``;
}

function sections(parent: Command, prefix: string): string[] {
  return parent.commands.flatMap((command) => {
    const name = `${prefix} ${command.name()}`;
    return command.commands.length > 0 ? sections(command, name) : [`## ${name}`, helpOf(command)];
  });
}

export function generate(): Generated {
  const program = createProgram();
  return {
    "docs/reference/cli.md": page(
      "The command line",
      "Results go to standard output; progress, warnings and errors go to standard error. A resource is named by its `id`, " +
        "as `kind/name`, or by its name alone.",
      helpOf(program),
      ...sections(program, program.name()),
    ),
  };
}
