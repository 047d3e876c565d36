import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { flow } from '../support/bout.js';
import { ptf, ROOT } from '../support/index.js';
import { party } from '../support/parties.js';
import {
  anchorOf,
  HOUR,
  INSTANCE,
  ISSUER,
  iso,
  resigned,
  revocationList,
  samples,
} from '../support/samples.js';
import { edited } from '../support/values.js';
import { folderWith, verifyIn } from '../support/verify-command.js';

const { anchor, cii, lifecycleCredential: plc } = samples('prose');
const OTHER = party('urn:example:other');
const { publicKey, privateKey } = ISSUER.keys;
const FILES = {
  anchor,
  plc,
  'other-anchor': anchorOf(OTHER),
  'other-plc': samples('schema', { issuer: OTHER }).lifecycleCredential,
  altered: edited(plc, { LifecycleState: 'Created' }),
  'two-lines': resigned(plc, { ProcessInstanceID: 'aim/a\nforged: valid' }),
  'no-point': edited(cii, {
    'CryptographicBinding.PublicKey.KeyValue': '3019301306072A8648CE3D020106082A8648CE3D03010703020000',
  }),
  cut: JSON.stringify(plc).slice(0, 50),
  legacy: Buffer.from(JSON.stringify(plc), 'latin1'),
  list: revocationList(),
  revoked: revocationList({ Entries: [{ CredentialID: 'plc-1', Status: 'Revoked' }] }),
  pem: publicKey.export({ type: 'spki', format: 'pem' }),
  jwk: publicKey.export({ format: 'jwk' }),
  hex: `${publicKey.export({ type: 'spki', format: 'der' }).toString('hex')}\r\n`,
  private: privateKey.export({ type: 'pkcs8', format: 'pem' }),
  ...Object.fromEntries(flow('Chain').map((json, index) => [index === 0 ? 'bout' : `i${index}`, json])),
};
const run = (line, input) => verifyIn(folderWith(FILES), ['--at', iso(0), ...line.split(' ')], input);

test('--json gives one line a file', async () => {
  const { status, lines, stderr } = await run('plc altered --anchor anchor');
  const type = 'ProcessLifecycleCredential';
  expect(lines).toMatchObject([
    { file: 'plc', valid: true, type, instanceId: INSTANCE.id, state: 'Running', revocationChecked: false },
    {
      file: 'altered',
      valid: false,
      type,
      reason: 'InvalidLifecycleCredentialSignature',
      message: expect.stringContaining('altered'),
    },
  ]);
  expect([status, stderr]).toEqual([1, '']);
});

test('people get one line a file too, which says that revocation went unchecked', async () => {
  const { stdout } = await ptf(
    ['verify', 'two-lines', 'legacy', 'cut', '--anchor', 'anchor', '--at', iso(0)],
    { cwd: folderWith(FILES) },
  );
  expect(stdout.split('\n')).toEqual([
    expect.stringMatching(
      /^two-lines: valid ProcessLifecycleCredential, .*state Running.*revocation not checked/,
    ),
    expect.stringMatching(/^legacy: REFUSED, MalformedText: .* at byte \d+; .*code page/),
    expect.stringMatching(/^cut: REFUSED, MalformedJSON: .*cut short.* line 1, column 51/),
    '',
  ]);
});

test.each([
  ['plc other-plc - --anchor anchor --anchor other-anchor', 0, ['valid', 'valid', 'valid']],
  ['other-plc no-point --anchor anchor', 1, ['UntrustedCredentialIssuer', 'MalformedKey']],
  [
    'absent altered plc --anchor anchor',
    2,
    ['UnreadableFile', 'InvalidLifecycleCredentialSignature', 'valid'],
  ],
  ...['pem', 'jwk', 'hex'].map((key) => [
    `plc other-plc --key ${key}`,
    1,
    ['valid', 'InvalidLifecycleCredentialSignature'],
  ]),
  ['plc --anchor anchor --revocations list', 0, ['valid']],
  ['plc --anchor anchor --revocations revoked', 1, ['RevokedCredential']],
  [`plc --anchor anchor --at ${iso(HOUR + 60_000)}`, 1, ['ExpiredLifecycleCredential']],
  [`plc --anchor anchor --at ${iso(HOUR + 60_000)} --skew 2m`, 0, ['valid']],
  ['bout i1 i2 plc --key pem', 0, ['valid', 'valid', 'valid', 'valid']],
  ['bout i1 absent i3 --key pem', 2, ['valid', 'BrokenChain', 'UnreadableFile', 'BrokenChain']],
])('%s exits with %i', async (line, status, reasons) => {
  expect(await run(line, JSON.stringify(plc))).toMatchObject({ status, reasons, stderr: '' });
});

test.each([
  ['plc', 2, /say whom to trust/],
  ['plc --anchor anchor --key pem', 2, /cannot be used with/],
  ['plc --anchor plc', 2, /--anchor plc: MalformedObject/],
  ['plc --key private', 2, /this is a private key/],
  ['plc --key pem --at 2026-09-25T22:00:00', 2, /--at: .*no time zone/],
  ['plc --key pem --skew 6m', 2, /five minutes at most/],
  ['plc --key pem --revocations absent', 2, /UnreadableFile: --revocations absent/],
  ['other-plc --anchor other-anchor --revocations list', 1, /UnknownSigner: --revocations list/],
])('%s exits with %i before any verdict', async (line, status, stderr) => {
  expect(await run(line)).toMatchObject({ status, lines: [], stderr: expect.stringMatching(stderr) });
});

describe('keys-example', () => {
  const folder = join(ROOT, 'keys-example');
  const transcript = readFileSync(join(folder, 'README.md'), 'utf8');
  const commands = [...transcript.matchAll(/^\$ ptf (.+)\n((?:[^$`].*\n)+)/gm)].map((match) =>
    match.slice(1),
  );

  test.each(commands)('ptf %s prints what the README shows', async (command, stdout) => {
    expect(await ptf(command.split(' '), { cwd: folder })).toMatchObject({
      stdout,
      status: stdout.includes('REFUSED') ? 1 : 0,
    });
  });

  test('has a command for every file, and no private key', () => {
    const named = commands.flatMap(([command]) => command.split(' '));
    for (const file of readdirSync(folder).filter((name) => name !== 'README.md')) {
      expect(named).toContain(file);
      expect(readFileSync(join(folder, file), 'utf8')).not.toMatch(/PRIVATE KEY|"d":/);
    }
  });
});
