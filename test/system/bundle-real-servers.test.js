import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { newSigner, realBundle, signBundle } from '../support/bundles.js';
import { codeBlocks } from '../support/docs.js';
import { ptf, ROOT, tempFolder } from '../support/index.js';
import { clientOfNode, clientOfPtf, probeBundle, saved } from '../support/mcp.js';
import { redactDirectly, SAMPLE } from '../support/workflows.js';

const entryOf = (name) => join(ROOT, `node_modules/@modelcontextprotocol/server-${name}/dist/index.js`);

async function transcript({ client }, calls) {
  const results = [client.getServerVersion(), client.getServerCapabilities(), await client.listTools()];
  for (const [name, input] of calls) results.push(await client.callTool({ name, arguments: input }));
  await client.close();
  return results;
}

test('the memory server takes the redacted letter, as the manual says, and answers as it does without us', async () => {
  const [cwd, signer] = [tempFolder(), newSigner()];
  const manifest = JSON.parse(readFileSync(join(ROOT, 'docs/examples/remember/manifest.json'), 'utf8'));
  writeFileSync(join(cwd, 'memory.mcpb'), await realBundle('memory', { signer, manifest }));
  writeFileSync(join(cwd, 'signer.pem'), signer.pem);
  symlinkSync(join(ROOT, 'docs'), join(cwd, 'docs'));
  const [, commands] = codeBlocks('docs/examples/remember/README.md', 'sh');
  const npx = `npx() { shift; "${process.execPath}" "${join(ROOT, 'dist/cli/main.js')}" "$@"; }`;
  const { stdout, stderr } = await promisify(execFile)('/bin/sh', ['-ec', `${npx}\n${commands}`], {
    cwd,
    env: { PATH: process.env.PATH },
  });
  expect(stdout).toContain('memory@1.0.0  admitted  signature valid  level 1\n');
  expect(stdout).not.toContain('warning');
  const graph = readFileSync(join(cwd, 'memory/graph.jsonl'), 'utf8');
  expect(JSON.parse(graph).observations[0]).toBe(redactDirectly(SAMPLE).Redacted);
  expect([stderr, stdout.includes('"MCP-RES-V1.0"'), stdout.includes('reader@example.com')]).toEqual([
    'Knowledge Graph MCP Server running on stdio\n',
    true,
    false,
  ]);

  const calls = [
    ['create_entities', { entities: [{ name: 'Zoë', entityType: 'person', observations: ['reads'] }] }],
    ['search_nodes', { query: '[EMAIL]' }],
    ['add_observations', { observations: 'malformed' }],
    ['read_graph', {}],
  ];
  const direct = await clientOfNode([entryOf('memory')], { MEMORY_FILE_PATH: saved('graph.jsonl', graph) });
  const through = await transcript(await clientOfPtf(['memory', '--data', join(cwd, 'ptf-data')]), calls);
  expect(through).toEqual(await transcript(direct, calls));
  const names = ({ tools }) => tools.map(({ name }) => name).sort();
  expect(names(through[2])).toEqual(names(manifest));
  expect(through.at(-1).structuredContent.entities).toHaveLength(2);
});

test('the filesystem server answers as it does without us', async () => {
  const [signer, folder, outside] = [newSigner(), join(tempFolder(), 'my café #1'), saved('outside', '')];
  const file = saved('filesystem.mcpb', await realBundle('filesystem', { signer }));
  const calls = [
    ['write_file', { path: join(folder, 'a.txt'), content: 'hello\n' }],
    ['edit_file', { path: join(folder, 'a.txt'), edits: [{ oldText: 'hello', newText: 'héllo' }] }],
    ['list_directory', { path: folder }],
    ['list_allowed_directories', {}],
    ['read_text_file', { path: outside }],
    ['read_text_file', { path: join(folder, 'a.txt') }],
  ];
  mkdirSync(folder);
  const direct = await transcript(await clientOfNode([entryOf('filesystem'), folder]), calls);
  rmSync(join(folder, 'a.txt'));
  const flags = [
    '--trust',
    saved('signer.pem', signer.pem),
    '--grant',
    'filesystem=write',
    '--grant',
    'environment=read',
  ];
  const served = await clientOfPtf([
    file,
    ...flags,
    '--set',
    `allowed_directories=${folder}`,
    '--data',
    tempFolder(),
  ]);
  expect(await transcript(served, calls)).toEqual(direct);
  expect(readFileSync(join(folder, 'a.txt'), 'utf8')).toBe('héllo\n');
  expect(await served.ended).toMatch(/^serving \S+ as mcp:\S+\n$/);
});

test('one changed byte makes a bundle invalid, and it does not start', async () => {
  const signer = newSigner();
  const signed = await signBundle(probeBundle(), signer);
  const changed = Buffer.from(signed);
  changed[100] ^= 1;
  const flags = ['--trust', saved('signer.pem', signer.pem), '--allow-unsigned', '--data', tempFolder()];
  const input = '{"jsonrpc":"2.0","id":1,"method":"prompts/get","params":{"name":"hello"}}\n';
  const serve = (bytes) => ptf(['mcp', saved('probe.mcpb', bytes), ...flags], { input });
  expect(await serve(changed)).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('InvalidSignature'),
  });
  const { status, stdout } = await serve(signed);
  expect([status, JSON.parse(stdout).id]).toEqual([0, 1]);
});
