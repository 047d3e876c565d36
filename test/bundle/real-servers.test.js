import { join } from 'node:path';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { expect, onTestFinished, test } from 'vitest';
import { checkBundle } from '../../src/bundle/check.js';
import { newSigner, realBundle } from '../support/bundles.js';
import { tempFolder } from '../support/index.js';

test('the real memory server is valid, and runs once unpacked', async () => {
  const signer = newSigner();
  const unpackTo = tempFolder();
  const checked = await checkBundle(await realBundle('memory', { signer }), {
    trusted: signer.pem,
    unpackTo,
  });
  expect(checked).toMatchObject({ valid: true, warnings: [], level: 1, signature: { status: 'valid' } });

  const client = new Client({ name: 'test', version: '1' });
  onTestFinished(() => client.close());
  const args = [join(unpackTo, checked.manifest.server.entryPoint)];
  await client.connect(new StdioClientTransport({ command: process.execPath, args, stderr: 'ignore' }));
  const names = ({ tools }) => tools.map((tool) => tool.name).sort();
  expect(names(await client.listTools())).toEqual(names(checked.manifest));
});
