import { describe, expect, test } from 'vitest';
import { examplesOf } from '../../src/cli/help.js';
import { buildProgram } from '../../src/cli/program.js';

const walk = (command) => [command, ...command.commands.flatMap(walk)];
const pathOf = (command) => (command.parent ? `${pathOf(command.parent)} ${command.name()}` : 'ptf');
const whole = await buildProgram();

/** The arguments of each `ptf` in a line of shell. */
function callsIn(line) {
  return line.split(/ (?:\||&&) /).flatMap((part) => {
    const words = part
      .replace(/ (?:[<>] \S+|#.*)/g, '')
      .match(/(?:'[^']*'|"[^"]*"|\S)+/g)
      .map((word) => word.replace(/['"]/g, ''));
    return words.includes('ptf') ? [words.slice(words.indexOf('ptf') + 1)] : [];
  });
}

/** Parses as the real command does, and gives the path of the command that would have run. */
async function parse(args) {
  const program = await buildProgram(args[0]);
  let reached;
  for (const command of walk(program)) {
    const reach = () => {
      reached = pathOf(command);
    };
    command.configureOutput({ writeOut() {}, writeErr() {}, outputError() {} }).on('afterHelp', reach);
    if (command.commands.length === 0) command.action(reach);
  }
  await program.parseAsync(args, { from: 'user' }).catch((error) => {
    if (error.code !== 'commander.helpDisplayed') throw error;
  });
  return reached;
}

describe.each(walk(whole).map((command) => [pathOf(command), command]))('%s', (path, command) => {
  test('has a description, and examples in its help that parse', async () => {
    expect(command.description()).not.toBe('');
    expect(examplesOf(command)).not.toEqual([]);
    for (const line of examplesOf(command)) {
      expect(command.helpInformation()).toContain(`\n  ${line}\n`);
      const reached = [];
      for (const args of callsIn(line)) reached.push(await parse(args));
      expect(`${reached[0]} `.startsWith(`${path} `), line).toBe(true);
    }
  });
});

test('an example that has gone stale would be noticed', async () => {
  await expect(parse(callsIn('ptf token list --all')[0])).rejects.toThrow("unknown option '--all'");
  await expect(parse(callsIn('ptf token revoke > id')[0])).rejects.toThrow('missing required argument');
});

test('the top-level help has every command under the heading of a task', () => {
  const help = whole.helpInformation();
  for (const command of whole.commands) expect(help).toMatch(new RegExp(`^  ${command.name()}  `, 'm'));
  expect(help).not.toContain('Commands:');
  expect(help).toMatch(/^Get started:\n {2}demo /m);
});

test('only the group of the named command is built', async () => {
  const names = (await buildProgram('verify')).commands.map((command) => command.name());
  expect(names).toContain('verify');
  expect(names).not.toContain('serve');
  expect((await buildProgram('constructor')).commands).toHaveLength(whole.commands.length);
});
