/** The commands as the command line defines them, for the man page and the completions. */
import type { Argument, Command, Option } from 'commander';

/** What may be typed in one place: a file's name, one of some words, or anything. */
export type Value = 'file' | readonly string[];

export interface Flag {
  readonly names: readonly string[];
  /** Such as `-c, --config <file>`. */
  readonly term: string;
  readonly description: string;
  /** Undefined if it takes none. */
  readonly value: Value | undefined;
  readonly repeats: boolean;
}

export interface Page {
  /** The words after `mxfallback`. */
  readonly path: readonly string[];
  readonly usage: string;
  readonly description: string;
  readonly flags: readonly Flag[];
  readonly operands: readonly { term: string; description: string; value: Value }[];
  readonly examples: readonly string[];
  readonly commands: readonly Page[];
}

const valueOf = ({ argChoices }: Argument | Option, placeholder: string): Value =>
  argChoices ?? (/file|dir|path|capture|database/.test(placeholder) ? 'file' : []);

function examplesOf(command: Command): string[] {
  let text = '';
  command.configureOutput({ writeOut: (part) => (text += part) }).outputHelp();
  return text.split('\nExamples:')[1]?.match(/(?<=^ +)\S.*/gm) ?? [];
}

export function describeCommand(command: Command, path: readonly string[] = []): Page {
  const help = command.createHelp();
  return {
    path,
    usage: help.commandUsage(command),
    description: command.description(),
    flags: help.visibleOptions(command).map((option) => ({
      names: [option.short, option.long].filter((name) => name !== undefined),
      term: option.flags,
      description: help.optionDescription(option),
      value:
        option.required || option.optional ? valueOf(option, /[<[].*/.exec(option.flags)![0]) : undefined,
      repeats: option.variadic || (option.parseArg !== undefined && !option.argChoices),
    })),
    operands: command.registeredArguments.map((argument) => ({
      term: argument.name(),
      description: argument.description,
      value: valueOf(argument, argument.name()),
    })),
    examples: examplesOf(command),
    commands: help.visibleCommands(command).map((each) => describeCommand(each, [...path, each.name()])),
  };
}

/** A page and all below it. */
export const everyPage = (page: Page): Page[] => [page, ...page.commands.flatMap(everyPage)];

export async function readCommands(): Promise<Page> {
  const { program } = await import('../src/commands/program.js');
  // Loading the command line defines the commands, and would then run one.
  program.parseAsync = () => Promise.resolve(program);
  await import('../src/cli.js');
  return describeCommand(program);
}
