import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { limitsOf } from '../../src/cli/limit-options.js';
import { applySettings, buildProgram } from '../../src/cli/program.js';
import { settingsOf } from '../../src/cli/settings.js';
import { nameOf, ONLY_VARIABLES, variableOf } from '../../src/cli/settings-sources.js';
import { storeOptionsOf } from '../../src/cli/store-options.js';
import { DEFAULT_LIMITS } from '../../src/limits.js';
import { loadWorkflow } from '../../src/metadata/load.js';
import { openAuthority, refuses } from '../support/authority.js';
import { codeBlocks } from '../support/docs.js';
import { EXAMPLE, ptf, ROOT, servePtf, tempFolder } from '../support/index.js';

const walk = (command) => [command, ...command.commands.flatMap(walk)];
const whole = await buildProgram();
const serve = whole.commands.find((command) => command.name() === 'serve');
const ALL = settingsOf(serve);

beforeEach(() => {
  for (const name of Object.keys(process.env)) if (name.startsWith('PTF_')) vi.stubEnv(name, undefined);
});
afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

function fileWith(content, mode = 0o644) {
  const file = join(tempFolder(), 'settings.json');
  writeFileSync(file, content.constructor === Object ? JSON.stringify(content) : content);
  chmodSync(file, mode);
  return file;
}

/** The options that a command would run with. */
async function optionsOf(line, { env = {}, file } = {}) {
  const args = [line].flat().flatMap((part, index) => (index === 0 ? part.split(' ') : part));
  const program = await buildProgram(args[0]);
  let options;
  for (const command of walk(program).filter(({ commands }) => commands.length === 0)) {
    command.configureOutput({ writeErr() {}, outputError() {} }).action(() => {
      options = command.opts();
    });
  }
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  await program
    .hook('preAction', (_, command) => applySettings(command))
    .parseAsync(file ? [...args, '--settings', file] : args, { from: 'user' })
    .finally(() => Object.keys(env).map((name) => vi.stubEnv(name, undefined)));
  return options;
}

const refused = (promise, words) => refuses(promise, 'InvalidSetting', words);

describe('the three sources', () => {
  test('a flag beats a variable, which beats the file, which beats the default', async () => {
    const file = fileWith({ port: 1, 'max-runs': 1, 'max-links': 1, peer: ['a', 'b'] });
    const env = { PTF_PORT: '2', PTF_MAX_RUNS: '2', PTF_PEER: 'c' };
    expect(await optionsOf('serve --port 3', { env, file })).toMatchObject({
      port: 3,
      maxRuns: 2,
      maxLinks: 1,
      peer: ['c'],
      host: '127.0.0.1',
    });
  });

  test.each(ALL.filter((option) => option.required).map((option) => [nameOf(option), option]))(
    '%s is read alike from each',
    async (name, option) => {
      const outcome = (promise) =>
        promise.then(
          (options) => ({ value: options[option.attributeName()] }),
          (error) => error.message.match(/(?:Use|Allowed) .*/)[0],
        );
      for (const text of ['7', option.flags.includes('duration') ? '15M' : '2KiB']) {
        const value = /file>|dir>/.test(option.flags) ? `/${text}` : text;
        const flag = await outcome(optionsOf(['serve', option.long, value]));
        expect(await outcome(optionsOf('serve', { env: { [variableOf(option)]: value } }))).toEqual(flag);
        expect(await outcome(optionsOf('serve', { file: fileWith({ [name]: value }) }))).toEqual(flag);
      }
    },
  );

  test('a flag may not be empty either', () =>
    refused(optionsOf(['serve', '--tls-client-ca', '']), '--tls-client-ca: it is empty'));

  test('false turns a switch off, also over the file', async () => {
    const file = fileWith({ 'insecure-plain-http': true, 'auto-rotate': false });
    expect(await optionsOf('serve', { file })).toMatchObject({ insecurePlainHttp: true, autoRotate: false });
    const env = { PTF_INSECURE_PLAIN_HTTP: 'False', PTF_AUTO_ROTATE: '1' };
    expect(await optionsOf('serve', { file, env })).toMatchObject({
      insecurePlainHttp: undefined,
      autoRotate: true,
    });
  });

  test('a variable holds a list as JSON, and a comma is part of a value', async () => {
    const env = { PTF_WORKFLOWS: 'a,b', PTF_PEER: '["ws://[::1]:1", "ws://b"]' };
    expect(await optionsOf('serve', { env })).toMatchObject({
      workflows: ['a,b'],
      peer: ['ws://[::1]:1', 'ws://b'],
    });
  });

  test.each([
    [{ PTF_PORT: '70000' }, 'PTF_PORT: Use a whole number from 0 to 65535'],
    [{ PTF_INSECURE_PLAIN_HTTP: 'no' }, 'give true or false'],
    [{ PTF_TLS_CLIENT_CA: '' }, 'PTF_TLS_CLIENT_CA: it is empty'],
    [{ PTF_DATA: '/var/lib/ptf\r' }, 'control character'],
    [{ PTF_DATA: '~/ptf' }, 'only a shell expands ~'],
    [{ PTF_PEER: '[a, b]' }, 'write a list in JSON'],
    [{ PTF_MAX_OBJECT_BYTES: '1.024' }, 'Use a size'],
    [{ PTF_MODULE_MEMORY: 'plenty' }, 'Use a size'],
    [{ PTF_SETTINGS: '' }, 'is empty'],
    [{ PTF_PROT: '1' }, 'did you mean PTF_PORT?'],
    [{ PTF_PASPHRASE: 'secret' }, 'did you mean PTF_PASSPHRASE?'],
    [{ PTF_NO_AUTO_ROTATE: '1' }, 'did you mean PTF_AUTO_ROTATE?'],
  ])('the variable %j is refused', (env, words) => refused(optionsOf('serve', { env }), words));

  test('a variable that is like none gets a warning, without its value', async () => {
    const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    await optionsOf('demo', { env: { PTF_SERVICE_HOST: 'secret', PTF_PORT: 'for serve alone' } });
    expect(write.mock.calls).toEqual([
      [expect.stringContaining('"PTF_SERVICE_HOST", so it has no effect\n')],
    ]);
  });
});

describe('the file', () => {
  test('its paths start from its own folder', async () => {
    const file = fileWith({
      data: 'd é',
      workflows: ['../w', '/w'],
      plugin: 'a=p=q.js',
      'store-source': 'a=b',
    });
    const folder = dirname(file);
    expect(await optionsOf('serve', { env: { PTF_SETTINGS: file, PTF_TLS_KEY: 'key' } })).toMatchObject({
      data: join(folder, 'd é'),
      workflows: [join(folder, '../w'), '/w'],
      plugin: [`a=${join(folder, 'p=q.js')}`],
      storeSource: ['a=b'],
      tlsKey: 'key',
    });
  });

  test('it may be saved as UTF-16, with CRLF', async () => {
    const file = fileWith(Buffer.from('\uFEFF{\r\n"port": 1\r\n}', 'utf16le'));
    expect((await optionsOf('serve', { file })).port).toBe(1);
  });

  test.each([
    [{ maxRuns: 1 }, 'there is no setting "maxRuns"; did you mean "max-runs"?'],
    [{ 'no-auto-rotate': true }, 'did you mean "auto-rotate"?'],
    [{ remarks: '' }, 'there is no setting "remarks"'],
    ['{"__proto__": {}}', 'there is no setting "__proto__"'],
    [{ passphrase: 'secret' }, 'set the variable PTF_PASSPHRASE'],
    [{ grace: 40 }, 'grace: Use a duration with its unit'],
    [{ port: [1, 2] }, 'port: give one string or number'],
    [{ data: null }, 'data: it is null'],
    [{ peer: [{}] }, 'peer: give a list of strings'],
    [{ 'auto-rotate': [true] }, 'give true or false'],
    ['[]', 'one object'],
  ])('%j is refused, also by a command that has no use for it', (content, words) =>
    refused(optionsOf('token list', { file: fileWith(content) }), words),
  );

  test.each([
    ['{"port": 1, "port": 2}', 'DuplicateMember', 'appears twice'],
    ['{"port": 1,\n}', 'MalformedJSON', 'line 2, column 1; remove the comma before it'],
    ['// mine\n{}', 'MalformedJSON', 'JSON has no comments'],
    ['```json\n{}\n```', 'MalformedJSON', 'remove the Markdown fence'],
    ['{"port": NaN}', 'MalformedJSON', 'JSON has no NaN'],
  ])('the text %j is refused with its cause', (text, code, words) =>
    refuses(optionsOf('serve', { file: fileWith(text) }), code, words),
  );

  test('others may not write it, nor read a password in it', async () => {
    await refused(optionsOf('serve', { file: fileWith({}, 0o666) }), 'chmod o-w');
    for (const database of ['postgres://ptf:secret@db/ptf', 'postgres://db/ptf?password=secret']) {
      const { message } = await optionsOf('serve', { file: fileWith({ database }) }).catch((error) => error);
      expect(message).toContain('chmod o-r');
      expect(message).not.toContain('secret');
      expect(await optionsOf('serve', { file: fileWith({ database }, 0o640) })).toMatchObject({ database });
    }
    await optionsOf('serve', { file: fileWith({ database: 'postgres://ptf@db:5432/ptf' }) });
  });

  test('a command takes only the settings that mean the same to it', async () => {
    const shared = { database: 'postgres://db/ptf', algorithm: 'ed25519', peer: 'ws://b', 'max-depth': 5 };
    const file = fileWith(shared);
    const anchor = await optionsOf('anchor create', { file });
    expect([anchor.database, anchor.algorithm]).toEqual([shared.database, undefined]);
    const run = await optionsOf('run w', { file });
    expect([run.database, run.peer, run.algorithm, run.maxDepth]).toEqual([
      undefined,
      undefined,
      'PTF-ALGO-SIG-ED25519',
      5,
    ]);
    for (const line of ['token list', 'mcp echo'])
      expect((await optionsOf(`${line} --data here`, { file })).database).toBeUndefined();
  });

  test("the manual's file serves the service and a command in another folder, and only when it is named", async () => {
    const file = fileWith({ ...JSON.parse(codeBlocks('docs/settings.md', 'json')[0]), workflows: [EXAMPLE] });
    const cwd = tempFolder();
    await servePtf(['--settings', file], { cwd });
    expect(existsSync(join(dirname(file), 'data/admin.token'))).toBe(true);
    expect(await ptf(['anchor', 'list'], { cwd, env: { PTF_SETTINGS: file } })).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^active/),
    });
    expect(readdirSync(cwd)).toEqual([]);
    expect(await ptf(['anchor', 'list'], { cwd: dirname(file) })).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('ptf-data'),
    });
  });
});

describe('the limits', () => {
  test('each can be set', async () => {
    const limits = ALL.filter(({ helpGroupHeading }) => helpGroupHeading === 'Limits:');
    const options = await optionsOf('serve', {
      file: fileWith(Object.fromEntries(limits.map((option) => [nameOf(option), 3]))),
    });
    expect(limitsOf(options)).toEqual(
      Object.fromEntries(Object.keys(DEFAULT_LIMITS).map((name) => [name, 3])),
    );
    expect(storeOptionsOf(options).limits).toMatchObject({
      archiveBytes: 3,
      unpackedBytes: 3,
      archiveEntries: 3,
    });
  });

  test('the depth of a queue applies where the metadata gives none', () => {
    const depths = (flags) => loadWorkflow(EXAMPLE, limitsOf(flags)).outputs.map(({ depth }) => depth);
    expect([depths({}), depths({ queueDepth: 3 })]).toEqual([
      [16, 16],
      [3, 3],
    ]);
  });

  test.each([
    [{}, 9, 'limit of 8'],
    [{ chainLinks: 2 }, 3, 'limit of 2'],
  ])('an authority with %j refuses a chain of %i', async (limits, length, words) => {
    const { authority } = await openAuthority({ limits });
    const check = (links) => authority.checkPresented({ CredentialChain: Array(links).fill({}) });
    await refuses(check(length), 'LimitExceeded', words);
    await expect(check(length - 1)).rejects.not.toMatchObject({ code: 'LimitExceeded' });
  });
});

describe('no list is out of date', () => {
  test('every option of ptf serve is a setting, and no other command has more', () => {
    const flags = ALL.map((option) => option.flags);
    expect(serve.options.map((option) => option.flags)).toEqual([...flags, '--settings <file>']);
    for (const option of walk(whole).flatMap(settingsOf)) expect(flags).toContain(option.flags);
  });

  test('every variable that the commands name is known', () => {
    const folder = join(ROOT, 'src/cli');
    const named = readdirSync(folder)
      .filter((name) => name.endsWith('.ts'))
      .flatMap((name) => readFileSync(join(folder, name), 'utf8').match(/\bPTF_[A-Z0-9_]+/g) ?? []);
    expect(named).toContain('PTF_PASSPHRASE');
    const known = [...ALL.map(variableOf), ...ONLY_VARIABLES];
    expect(named.filter((name) => !known.includes(name))).toEqual([]);
  });

  test('the manual has every setting and variable', () => {
    const page = readFileSync(join(ROOT, 'docs/settings.md'), 'utf8');
    expect([...ALL.map(nameOf), ...ONLY_VARIABLES].filter((name) => !page.includes(`\`${name}\``))).toEqual(
      [],
    );
  });
});
