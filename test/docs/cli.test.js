import { execFile } from 'node:child_process';
import { statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { codeBlocks } from '../support/docs.js';
import { ROOT, tempFolder } from '../support/index.js';
import { startService } from '../support/service.js';

test('the page on the command line works as typed, outside the checkout', async () => {
  const [cwd, bin] = [tempFolder(), tempFolder()];
  symlinkSync(join(ROOT, 'dist/cli/main.js'), join(bin, 'ptf'));
  const { url } = await startService({
    data: join(cwd, 'ptf-data'),
    clock: Date.now,
    adminToken: undefined,
    workflows: [join(ROOT, 'docs/examples/redact')],
  });
  const env = { PATH: `${bin}:${process.env.PATH}`, PTF_URL: url };
  const shown = [];
  for (const block of codeBlocks('docs/cli.md', 'sh'))
    shown.push((await promisify(execFile)('sh', ['-ec', block], { cwd, env })).stdout);

  const [key, , , requests, objects, opened, module, listings, doctor] = shown;
  expect(key).toMatch(/^Algorithm: \S+P256\S+\nFingerprint: [0-9A-F]{64}\n-----BEGIN PUBLIC KEY/);
  expect(statSync(join(cwd, 'alice.key')).mode & 0o777).toBe(0o600);
  expect(requests.match(/"instanceId": "fleet\/bob".*?"state": "Running"/gs)).toHaveLength(3);
  expect(objects).toMatch(/^running\.json: ProcessLifecycleCredential, prose edition\n {2}NOT VERIFIED/);
  expect(objects).toMatch(/running\.schema\.json: valid .* state Running, .* not revoked\n$/);
  expect(opened).toBe('For Bob only.\n');
  expect(module).toMatch(/ptf run shout --input Text=shout\/sample\.txt\nHELLO, WORLD\.\n$/);
  expect(listings).toMatch(/^Running +AIMInstance +fleet\/bob\nRedaction {2}Removes/);
  expect(doctor).toMatch(/^ok +files.*^ok +database.*^ok +keys.*^ok +expiry.*^ok +service.*^ok +clock/ms);
});
