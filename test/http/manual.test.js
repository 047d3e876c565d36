import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { codeBlocks } from '../support/docs.js';
import { EXAMPLE, ROOT, tempFolder } from '../support/index.js';
import { liveService } from '../support/live.js';
import { TOKEN } from '../support/service.js';

const PAGE = 'docs/maas.md';
const run = async (...command) => (await promisify(execFile)(...command)).stdout;

/** A printed line, in which "…" stands for anything. */
const like = (line) =>
  expect.stringMatching(`^${line.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '.*')}$`);

test('the exchange with curl works as printed, and prints what the page says', async () => {
  const cwd = tempFolder();
  const { url } = await liveService({
    data: join(cwd, 'ptf-data'),
    adminToken: undefined,
    workflows: [EXAMPLE],
  });
  const [[commands], [printed]] = ['sh', 'text'].map((language) => codeBlocks(PAGE, language));
  // Only the port differs, because the usual one may be in use.
  const script = commands.replace('http://127.0.0.1:7470', url);
  const output = await run('sh', ['-ec', script], { cwd, env: { PATH: process.env.PATH } });
  expect(output.split('\n')).toEqual(printed.split('\n').map(like));
});

test('the client that seals from end to end works as printed, and its program ends', async () => {
  const { url, anchor } = await liveService({ clock: Date.now, workflows: [EXAMPLE] });
  const given = JSON.stringify({ url, anchor: await anchor(), token: TOKEN });
  const program = `const { url, anchor, token } = ${given};\n${codeBlocks(PAGE, 'js')[0]}`;
  expect(await run(process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT })).toBe(
    'Write to [EMAIL].\n',
  );
});
