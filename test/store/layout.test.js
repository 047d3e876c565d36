import { mkdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { pack } from '../../src/store/pack.js';
import { ptf, tempFolder } from '../support/index.js';
import { ACME, exampleFolder, openStore } from './packages.js';

test('a workflow whose modules lie beside its folder is packed, admitted and checked out alike', async () => {
  const folder = exampleFolder();
  mkdirSync(join(folder, 'flows'));
  renameSync(join(folder, 'workflow.json'), join(folder, 'flows/workflow.json'));
  const { store, admit } = await openStore();
  await admit((await pack(folder, ACME.signer)).archive);
  expect((await store.checkOut('Redaction')).workflow.modules).toHaveLength(3);
});

test('ptf pack prints the warnings about the metadata', async () => {
  const out = join(tempFolder(), 'a.tar.gz');
  const args = ['pack', exampleFolder({ 'outer.json': '' }), '--key', '-', '--out', out];
  expect(await ptf(args, { input: ACME.privateKey })).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/^warning: outer.json: the text is empty/),
  });
});
