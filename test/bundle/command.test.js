import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bundleFolder, newSigner, signBundle, smallBundle } from '../support/bundles.js';
import { ptf } from '../support/index.js';
import { flipped } from '../support/values.js';

const signer = newSigner();
const NAMED = { name: '@acme/echo', version: '1.0.0' };

/** Runs the command in a bundle's folder that also holds that bundle, signed, and its listing. */
async function prepare() {
  const file = await signBundle(smallBundle(), signer);
  const bundle = {
    registryType: 'mcpb',
    identifier: 'https://downloads.example/echo.mcpb',
    fileSha256: createHash('sha256').update(file).digest('hex'),
    transport: { type: 'stdio' },
  };
  const listing = { name: 'com.example/echo', description: 'Echo', version: '1.0.0', packages: [bundle] };
  const cwd = bundleFolder({
    files: {
      'echo.mcpb': file,
      'changed.mcpb': flipped(file),
      plain: smallBundle(),
      'server.json': listing,
      'acme.pem': signer.pem,
    },
  });
  const run = (line) => ptf(['bundle', 'check', ...line.split(' ')], { cwd });
  const json = async (line) => {
    const { status, stdout } = await run(`${line} --json`);
    return { status, ...JSON.parse(stdout) };
  };
  return { cwd, run, json };
}

test('the four states of a signature', async () => {
  const { json, run } = await prepare();
  expect(await json('echo.mcpb --trust acme.pem --listing server.json')).toMatchObject({
    status: 0,
    valid: true,
    ...NAMED,
    signature: 'valid',
    signer: { name: 'Acme Tools' },
    errors: [],
    warnings: [],
    report: { compliance: { level: 1 } },
  });
  expect(await json('plain')).toMatchObject({ status: 0, signature: 'unsigned' });
  expect(await json('changed.mcpb')).toMatchObject({ status: 1, valid: false, signature: 'invalid' });
  expect((await run('echo.mcpb')).stdout).toMatch(
    /^@acme\/echo 1\.0\.0: valid\n.*signature: untrusted, by "Acme Tools".*MTF level 1 \(Basic\).*heuristics/s,
  );
});

test('a folder, a bare manifest and a listing', async () => {
  const { json } = await prepare();
  expect(await json('.')).toMatchObject({ status: 0, signature: 'unsigned', report: { bundle: NAMED } });
  expect(await json('manifest.json')).toEqual({ status: 0, valid: true, ...NAMED, errors: [], warnings: [] });
  expect(await json('server.json --registry-rules')).toMatchObject({
    status: 1,
    name: 'com.example/echo',
    errors: [expect.stringContaining('release asset')],
  });
  expect(await json('plain --listing server.json')).toMatchObject({
    status: 1,
    errors: [expect.stringContaining('SHA-256')],
  });
});

test('unreadable input, and a check that cannot be made, end with status 2', async () => {
  const { cwd, run } = await prepare();
  writeFileSync(join(cwd, 'cut.json'), '{"name":');
  for (const [line, message] of [
    ['absent.mcpb', 'absent.mcpb: there is no such file'],
    ['cut.json', 'cut.json: the JSON is cut short'],
    ['plain --trust sbom.json', 'sbom.json: the trusted certificates'],
    ['manifest.json --listing server.json', '--listing does not apply to a manifest'],
  ])
    expect(await run(line)).toMatchObject({
      status: 2,
      stdout: '',
      stderr: expect.stringContaining(message),
    });
});
