import { expect, test } from 'vitest';
import { ptf } from '../support/index.js';
import { folderWith } from '../support/verify-command.js';

test('prints the canonical bytes and no newline, from a file or standard input', async () => {
  const input = Buffer.from('\uFEFF{ "b": [1.0, 9007199254740993],\r\n "a": "é\\u2028" }\r\n', 'utf16le');
  const cwd = folderWith({ 'é #1.json': input });
  for (const file of ['é #1.json', '-'])
    expect(await ptf(['canonical', file], { cwd, input })).toMatchObject({
      status: 0,
      stdout: '{"a":"é\u2028","b":[1,9007199254740993]}',
      stderr: '',
    });
});

test.each([
  [['absent.json'], 2, /^ptf: UnreadableFile: absent.json: /],
  [['cut.json'], 2, /^ptf: MalformedJSON: cut.json: .*cut short.*line 1, column 6/],
  [['twice.json'], 1, /^ptf: DuplicateMember: twice.json: /],
  [['deep.json', '--max-depth', '1'], 1, /^ptf: LimitExceeded: deep.json: /],
])('%j exits with %i and prints nothing', async (args, status, stderr) => {
  const cwd = folderWith({ 'cut.json': '{"a":', 'twice.json': '{"a":1,"a":1}', 'deep.json': '[[]]' });
  expect(await ptf(['canonical', ...args], { cwd })).toMatchObject({
    status,
    stdout: '',
    stderr: expect.stringMatching(stderr),
  });
});
