import { spawn } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../support/index.js';
import { folderWith } from '../support/verify-command.js';

const PASSPHRASE = 'très secret';

/** Runs a line of shell on a terminal, which util-linux's `script` provides, and types one answer at each prompt. */
async function typeInto(line, answers) {
  const { privateKey, publicKey } = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase: PASSPHRASE },
  });
  const cwd = folderWith({ key: privateKey, pub: publicKey });
  const env = { PATH: process.env.PATH, PTF: join(ROOT, 'dist/cli/main.js'), NO_COLOR: '1' };
  const child = spawn('script', ['--quiet', '--return', '--command', line, '/dev/null'], { cwd, env });
  onTestFinished(() => child.kill('SIGKILL'));
  let screen = '';
  child.stdout.setEncoding('utf8').on('data', (text) => {
    screen += text;
    if (/(Passphrase for \w+|Again): $/.test(screen)) child.stdin.write(answers.shift());
  });
  const [status] = await once(child, 'close');
  return { status, screen, cwd };
}

test('the passphrase is asked for without an echo, also while standard input carries the file', async () => {
  const { status, screen } = await typeInto('echo note | "$PTF" seal - --key key --to pub', [
    `${PASSPHRASE}x\x7f\r`,
  ]);
  expect([status, screen]).toEqual([
    0,
    expect.stringMatching(/^Passphrase for key: \s+\{"Type":"mpai-ptf\/sealed-file"/),
  ]);
});

test.each([
  ['two that differ', ['one\r', 'other\r'], 2, 'the two passphrases differ'],
  ['the end of input', ['\x04'], 2, 'MissingPassphrase'],
  ['Ctrl-C', ['\x03'], 130, 'Passphrase for new: '],
])('after %s, no key is made', async (_, answers, status, words) => {
  const ended = await typeInto('exec "$PTF" key generate new --encrypt', answers);
  expect(ended).toMatchObject({ status, screen: expect.stringContaining(words) });
  expect(existsSync(join(ended.cwd, 'new'))).toBe(false);
});
