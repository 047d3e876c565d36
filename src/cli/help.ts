import { type Command, Help } from 'commander';
import { hasColour, paint, warn } from './output.js';

const examples = new WeakMap<Command, string[]>();

/** Puts each line of shell in the help of the command that it starts with. That command must exist by now. */
export function addExamples(program: Command, lines: readonly string[]): void {
  for (const line of lines) {
    const words = line.split(' ');
    let command = program;
    for (const word of words.slice(words.indexOf('ptf') + 1)) {
      const named = command.commands.find((other) => other.name() === word);
      if (!named) break;
      command = named;
    }
    if (command === program) throw new TypeError(`the example names no command: ${line}`);
    examples.set(command, [...(examples.get(command) ?? []), line]);
  }
}

/** A command that only holds others shows the first example of each. */
export function examplesOf(command: Command): string[] {
  return examples.get(command) ?? command.commands.flatMap((inner) => examplesOf(inner).slice(0, 1));
}

/** Call it before adding commands, which inherit it. `tasks` has the top-level commands by heading. */
export function configureHelp(program: Command, tasks: Record<string, object>): void {
  examples.set(program, ['ptf demo', 'ptf serve', 'ptf anchor trust --help']);
  program
    .helpOption('-h, --help', 'show this help')
    .configureOutput({
      getOutHasColors: () => hasColour(process.stdout),
      getErrHasColors: () => hasColour(process.stderr),
      outputError: (message) => warn(`ptf: ${oneLine(message)}`),
    })
    .configureHelp({
      styleTitle: (title) => paint('strong', title),
      subcommandTerm: (command) =>
        command.parent === program
          ? command.name()
          : Help.prototype.subcommandTerm(command).replace(' [options]', ''),
      visibleCommands(command) {
        if (command !== program) return command.commands.slice();
        return Object.entries(tasks).flatMap(([heading, names]) =>
          Object.keys(names).flatMap(
            (name) => program.commands.find((other) => other.name() === name)?.helpGroup(heading) ?? [],
          ),
        );
      },
      groupItems(all, visible, headingOf) {
        // Headings come in the order of what is shown, not of what was loaded.
        return Help.prototype.groupItems(all === program.commands ? visible : all, visible, headingOf);
      },
      formatHelp(command, helper) {
        const lines = examplesOf(command).map((line) => `  ${line}`);
        const title = helper.styleTitle(lines.length > 1 ? 'Examples:' : 'Example:');
        return [Help.prototype.formatHelp.call(this, command, helper), title, ...lines, ''].join('\n');
      },
    });
}

/** Without the value of an unknown option, which may be the URL of a database, password and all. */
function oneLine(message: string): string {
  return message
    .replace(/^(error: unknown option '[^=]*)=.*'/s, "$1'")
    .replace('\n(Did you mean', ' (Did you mean')
    .trimEnd();
}
