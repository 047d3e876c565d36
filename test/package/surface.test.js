import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { buildProgram } from '../../src/cli/program.js';
import { settingsOf } from '../../src/cli/settings.js';
import { ONLY_VARIABLES, variableOf } from '../../src/cli/settings-sources.js';
import { REASONS } from '../../src/errors.js';
import { ROOT } from '../support/index.js';
import { startService } from '../support/service.js';
import { exportsOf } from './declarations.js';

const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const entries = Object.entries(exports)
  .map(([path, target]) => [`mpai-ptf${path.slice(1)}`, join(ROOT, target.default ?? target)])
  .filter(([, file]) => file.endsWith('.js'));
const declaredIn = (file) => exportsOf(file.replace(/js$/, 'd.ts'));

const routesOf = ({ paths }) =>
  Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { parameters, security }]) => {
      const query = parameters.filter((parameter) => parameter.in === 'query').map(({ name }) => `?${name}`);
      return [path, method.toUpperCase(), ...query.sort(), `(${security[0]?.bearer ?? 'no token'})`].join(
        ' ',
      );
    }),
  );

const commandsOf = (command) => [
  command,
  ...command.commands.toSorted((a, b) => (a.name() < b.name() ? -1 : 1)).flatMap(commandsOf),
];
const pathOf = (command) => (command.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name());
const withChoices = (text, { argChoices }) => (argChoices ? `${text}: ${argChoices.join(', ')}` : text);

function usageOf(command) {
  const words = command.registeredArguments.map((argument) => {
    const name = withChoices(argument.name() + (argument.variadic ? '...' : ''), argument);
    return argument.required ? `<${name}>` : `[${name}]`;
  });
  const flags = command.options.map((option) =>
    withChoices(`  ${option.flags}${option.mandatory ? ' (required)' : ''}`, option),
  );
  return [[[pathOf(command), ...command.aliases()].join(' | '), ...words].join(' '), ...flags.sort()];
}

test('what users rely on is as listed; after a change that is meant, run "npm run surface"', async () => {
  const { call } = await startService();
  const commands = commandsOf(await buildProgram());
  const metrics = (await call('GET', '/metrics')).text;
  const sections = [
    ...entries.map(([name, file]) => [name, declaredIn(file)]),
    ['Routes', routesOf((await call('GET', '/openapi.json')).body).sort()],
    ['Commands', commands.flatMap(usageOf)],
    ['Variables', [...new Set([...commands.flatMap(settingsOf).map(variableOf), ...ONLY_VARIABLES])].sort()],
    ['Metrics', metrics.match(/(?<=^# TYPE ).*/gm).sort()],
    ['Reasons', REASONS.toSorted()],
  ];
  const listing = sections.map(([title, lines]) => `# ${title}\n${lines.join('\n')}\n`).join('\n');
  await expect(listing).toMatchFileSnapshot('surface.txt');
});

test.each(entries)('the values listed for %s are those that it exports', async (_, file) => {
  const listed = declaredIn(file).flatMap((line) => /^(?:class|function|const) (.*)/.exec(line)?.[1] ?? []);
  const source = file.replace(join(ROOT, 'dist'), join(ROOT, 'src'));
  expect(listed.sort()).toEqual(Object.keys(await import(source)).sort());
});
