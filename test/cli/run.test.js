import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { verifyAuditLog } from '../../src/authority/audit-reader.js';
import { folderOf } from '../metadata/files.js';
import { EXAMPLE, ptf, ROOT, spawnPtf, tempFolder } from '../support/index.js';
import {
  chain,
  eventually,
  range,
  redactDirectly,
  SAMPLE,
  SAMPLE_FILE,
  writeWorkflow,
} from '../support/workflows.js';

const DOCUMENT = ['/usr/share/common-licenses/GPL-3', join(ROOT, 'LICENSE')].find(existsSync);
const TEXT = ['--input', `Text=${SAMPLE_FILE}`];
const IN = ['--input', `In=${SAMPLE_FILE}`];
/** The modules that these tests write keep notes outside their folder. */
const RUN = ['run', '--sandbox', 'insecure-none'];
/** What a run without a sandbox says, after its warning. */
const warned = (rest) => expect.stringMatching(new RegExp(`^warning: .*\n${rest}`));
const { Redacted, Report } = redactDirectly(SAMPLE);

const redact = (args, options) => ptf(['run', EXAMPLE, ...args], options);
const digest = (data) => createHash('sha256').update(data).digest('hex');

test.each([
  ['a real document', 0],
  ['50 MB', 50_000_000],
])('%s comes out as it does from the three functions', async (_, size) => {
  const cwd = tempFolder();
  const document = readFileSync(DOCUMENT, 'utf8');
  const text = size ? (document + SAMPLE).repeat(Math.ceil(size / (document + SAMPLE).length)) : document;
  writeFileSync(join(cwd, 'in.txt'), text);
  const args = ['--input', 'Text=in.txt', '--output', 'Report=report.json'];
  const { status, stdout, stderr } = await redact(args, { cwd });
  const direct = redactDirectly(text);
  expect([status, stderr, digest(stdout)]).toEqual([0, '', digest(direct.Redacted)]);
  expect(JSON.parse(readFileSync(join(cwd, 'report.json')))).toEqual(direct.Report);
  expect(readdirSync(cwd).sort()).toEqual(['in.txt', 'report.json']);
});

test('several outputs get a heading each, and "-" is a standard stream', async () => {
  const cwd = tempFolder();
  expect(await redact(['--input', 'text=-', '--output', 'Report=-'], { input: SAMPLE, cwd })).toMatchObject({
    status: 0,
    stdout: `==> Redacted <==\n${Redacted}==> Report <==\n${JSON.stringify(Report, null, 2)}\n`,
  });
  expect(readdirSync(cwd)).toEqual([]);
});

test('each file is one message, in the order given, however it was saved', async () => {
  const cwd = folderOf({
    bom: `\uFEFF${SAMPLE}`,
    empty: '',
    utf16: Buffer.from(`\uFEFF${SAMPLE}`, 'utf16le'),
  });
  const inputs = ['bom', 'empty', 'utf16'].flatMap((file) => ['--input', `Text=${file}`]);
  const { stdout } = await redact([...inputs, '--json'], { cwd });
  expect(JSON.parse(stdout).outputs).toEqual({
    Redacted: [Redacted, '', Redacted],
    Report: [Report, redactDirectly('').Report, Report],
  });
});

test('--data keeps the audit log, and the flags choose the algorithms', async () => {
  const data = join(tempFolder(), 'data');
  const suite = [
    '--edition',
    'schema',
    '--algorithm',
    'ecdsa-p384-sha384',
    '--hash',
    'sha3-256',
    '--cipher',
    'chacha20-poly1305',
  ];
  const { stdout } = await redact([...TEXT, ...suite, '--data', data, '--json']);
  expect(JSON.parse(stdout).outputs.Redacted).toEqual([Redacted]);
  const records = [];
  await verifyAuditLog(data, { each: (record) => records.push(record) });
  expect(records.filter(({ Details }) => Details?.state === 'Terminated')).toHaveLength(4);
});

test('bytes go to a file as they are and into JSON as base64url, and what a module prints is no result', async () => {
  const A = 'export default ({ In }) => { console.log("working"); return { Out: In }; }';
  const { folder } = writeWorkflow(chain({ A }, 'uint8[]'));
  const bytes = Buffer.from(range(256));
  const cwd = folderOf({ in: bytes });
  const run = (...args) => ptf([...RUN, folder, '--input', 'In=in', ...args], { cwd });
  expect(await run('--output', 'Out=out')).toMatchObject({
    status: 0,
    stdout: '',
    stderr: warned('working\n$'),
  });
  expect(readFileSync(join(cwd, 'out'))).toEqual(bytes);
  expect(JSON.parse((await run('--json')).stdout)).toEqual({
    outputs: { Out: [bytes.toString('base64url')] },
  });
});

test.each([
  [[], 2, /InvalidSetting: the workflow needs --input Text=FILE/],
  [['--input', 'good'], 2, /InvalidSetting: --input takes PORT=FILE/],
  [['--input', 'Texts=good'], 2, /InvalidSetting: .*did you mean "Text"/],
  [['--input', 'Text=missing'], 2, /UnreadableFile: missing: /],
  [['--input', 'Text=latin1'], 2, /MalformedText: latin1: .*not valid UTF-8/],
  [['--input', 'Text=good', '--max-message-bytes', '3'], 1, /LimitExceeded: good: .* 3 bytes/],
  [[...TEXT, '--output', 'Redacted=out', '--output', 'Report=./out'], 2, /InvalidSetting: .*repeats/],
  [[...TEXT, '--output', 'Report=one', '--output', 'Report=two'], 2, /InvalidSetting: .*repeats/],
  [[...TEXT, '--output', 'Redacted=out', '--output', 'Report=missing/out'], 2, /UnreadableFile: missing/],
  [[...TEXT, '--output', 'Redacted=out', '--output', 'Report=.'], 2, /InvalidSetting: .*not a folder/],
  [[...TEXT, '--hash', 'sha3-256'], 2, /InvalidSetting: .*UnsupportedAlgorithm/],
  [[...TEXT, '--cipher', 'des'], 2, /unsupported/],
])('%j exits with %i and one line, and writes nothing', async (args, status, message) => {
  const cwd = folderOf({ good: 'text', latin1: Buffer.from('café au lait', 'latin1') });
  const result = await redact(args, { cwd });
  expect(result).toMatchObject({ status, stdout: '', stderr: expect.stringMatching(message) });
  expect(result.stderr).toMatch(/^.*\n$/);
  expect(readdirSync(cwd).sort()).toEqual(['good', 'latin1']);
});

test.each([
  ['255', 0, '255\n', /^(warning: .*\n)?$/],
  ['256', 1, '', /^ptf: WrongDataType: -: /m],
  ['{', 2, '', /^ptf: MalformedJSON: -: /m],
])('the input %s for a uint8 exits with %i', async (input, status, stdout, message) => {
  const { folder } = writeWorkflow(chain(undefined, 'uint8'));
  const result = await ptf([...RUN, join(folder, 'top.json'), '--input', 'In=-'], { input });
  expect(result).toMatchObject({ status, stdout, stderr: expect.stringMatching(message) });
});

test("a failed run shows the module's error to its author, and leaves no half of a result", async () => {
  const A = 'export default function* () { yield { Out: "half" }; throw new Error("my mistake"); }';
  const cwd = tempFolder();
  const result = await ptf([...RUN, writeWorkflow(chain({ A })).folder, ...IN, '--output', 'Out=out'], {
    cwd,
  });
  expect(result).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/my mistake.*ptf: ModuleFailed: /s),
  });
  expect(readdirSync(cwd)).toEqual([]);
});

test.each(['SIGINT', 'SIGTERM'])('%s aborts the run', async (signal) => {
  const { folder, notes, alive } = writeWorkflow(
    chain({ A: 'export default () => new Promise(() => note(1))' }),
  );
  const { child, ended } = spawnPtf([...RUN, folder, ...IN]);
  await eventually(() => expect(notes('A')).toEqual([1]));
  child.kill(signal);
  expect(await ended).toMatchObject({
    status: 1,
    stdout: '',
    stderr: warned('ptf: WorkflowStopped'),
  });
  expect(alive()).toEqual([]);
});
