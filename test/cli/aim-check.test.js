import { expect, test } from 'vitest';
import { changed, folderOf, line, PIPELINE } from '../metadata/files.js';
import { EXAMPLE, ptf } from '../support/index.js';

const DANGLING = changed(PIPELINE, (top) => top.Topology.push(line('A.Text > C.Text')));
const UNWIRED = changed(PIPELINE, (top) => top.Topology.pop());

test('--json counts the Sub-AIMs and channels', async () => {
  const { status, stdout } = await ptf(['aim', 'check', EXAMPLE, '--json']);
  expect([status, JSON.parse(stdout).workflows]).toMatchObject([
    0,
    [{ name: 'Redaction', subAims: 3, channels: 5, errors: [], warnings: [] }],
  ]);
});

test.each([
  ['a sound workflow', PIPELINE, ['.'], 0, /^Top: sound, 2 Sub-AIMs, 3 channels\n$/],
  ['a basic AIM', PIPELINE, ['one/aim.json'], 0, /^Trim: sound\n$/],
  ['a warning', UNWIRED, ['top.json'], 0, /^Top: sound.*\n {2}warning: /],
  ['an error', DANGLING, ['.'], 1, /^Top: UNSOUND.*\n {2}error: .*"C"/],
  ['a missing file beside an error', DANGLING, ['missing', '.'], 2, /UNSOUND.*\nunreadable: missing/s],
  ['broken JSON', { 'top.json': '{' }, ['top.json'], 2, /^unreadable: top.json/],
  ['an empty folder', {}, ['.'], 2, /^unreadable: .*no AIM Metadata/],
  ['a file past the limit', PIPELINE, ['top.json', '--max-object-bytes', '10'], 2, /limit of 10 bytes/],
])('%s', async (_, files, args, status, shown) => {
  const result = await ptf(['aim', 'check', ...args], { cwd: folderOf(files) });
  expect(result).toMatchObject({ status, stdout: expect.stringMatching(shown), stderr: '' });
});
