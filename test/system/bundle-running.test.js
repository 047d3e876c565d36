// biome-ignore-all lint/suspicious/noTemplateCurlyInString: a manifest's variables are written so
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import {
  ListRootsRequestSchema,
  LoggingMessageNotificationSchema,
  ToolListChangedNotificationSchema,
} from '@modelcontextprotocol/sdk/types.js';
import { describe, expect, test } from 'vitest';
import { metadataOf } from '../../src/bundle/run/ports.js';
import { Controller, Store } from '../../src/controller/index.js';
import { meddle } from '../../src/controller/wiretap.js';
import { isBundleEvidence } from '../../src/generated/bundle.js';
import { pack } from '../../src/store/pack.js';
import { maasService } from '../http/maas.js';
import { folderOf } from '../metadata/files.js';
import { ACME } from '../store/packages.js';
import { refuses } from '../support/authority.js';
import { smallBundle } from '../support/bundles.js';
import { ptf, spawnPtf, tempFolder } from '../support/index.js';
import {
  clientOfPtf,
  evidenceIn,
  NAME,
  openBundles,
  option,
  probeBundle,
  saved,
  TOOLS,
  UNSIGNED,
} from '../support/mcp.js';
import { startService } from '../support/service.js';
import { eventually, OPERATOR, range } from '../support/workflows.js';

const PAGES = { extensions: { 'io.modelcontextprotocol/ui': { mimeTypes: ['text/html;profile=mcp-app'] } } };

const ADMIT_UNSIGNED = { 'bundle-terms': btoa(JSON.stringify(UNSIGNED)) };

async function admitted(manifest, terms, options) {
  const opened = await openBundles(options);
  const file = probeBundle(manifest);
  return { ...opened, file, details: await opened.admit(file, terms) };
}

const readProc = (path) => {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    return '';
  }
};
const family = (pid) => [
  pid,
  ...(readProc(`${pid}/task/${pid}/children`).match(/\d+/g) ?? []).flatMap(family),
];
const isAlive = (pid) => readProc(`${pid}/cmdline`) !== '';

describe('served to a client', () => {
  test('pages, prompts, progress, requests of the server, cancellation and notices pass through', async () => {
    const { serve, records } = await admitted();
    const { client, call, id } = await serve(NAME, { ...PAGES, roots: {} });
    const { tools } = await client.listTools();
    expect(tools.map(({ name }) => name)).toEqual(TOOLS);
    expect(tools[0]._meta).toEqual({ ui: { resourceUri: 'ui://probe/main' } });
    expect((await client.readResource({ uri: 'ui://probe/main' })).contents).toEqual([
      {
        uri: 'ui://probe/main',
        mimeType: 'text/html;profile=mcp-app',
        text: '<p>é',
        _meta: { ui: { csp: { connectDomains: [] } } },
      },
    ]);
    expect((await client.getPrompt({ name: 'greet' })).messages[0].content.text).toBe('greet');

    const [roots, progress] = [{ roots: [{ uri: 'file:///a' }] }, []];
    client.setRequestHandler(ListRootsRequestSchema, () => roots);
    const answer = await client.callTool({ name: 'converse' }, undefined, {
      onprogress: (step) => progress.push(step),
    });
    expect([answer.structuredContent, progress]).toEqual([roots, [{ progress: 1 }]]);

    const giveUp = new AbortController();
    client.setNotificationHandler(LoggingMessageNotificationSchema, () => giveUp.abort('enough'));
    await expect(client.callTool({ name: 'wait' }, undefined, giveUp)).rejects.toThrow('enough');
    expect((await call('launch')).notices).toContain('notifications/cancelled');

    const noticed = new Promise((resolve) =>
      client.setNotificationHandler(ToolListChangedNotificationSchema, resolve),
    );
    await call('change', { really: false });
    await noticed;
    expect(await call('echo', { text: 'private words' })).toEqual({ text: 'private words' });
    await expect(call('other')).rejects.toThrow('NotAuthorised: "other" is not among');
    expect((await records('CallTool')).map(({ Actor, Target, Status }) => [Actor, Target, Status])).toEqual([
      ...['converse', 'wait', 'launch', 'change', 'echo'].map((tool) => [id, tool, 'Success']),
      [id, 'other', 'Failure'],
    ]);
    expect(JSON.stringify(await records())).not.toContain('private words');
  });

  test('digits are kept; batches, too many requests and too long a line are refused', async () => {
    const { pipes } = await admitted({}, {}, { lineBytes: 10_000 });
    const { input, output, finished } = await pipes();
    const lines = createInterface(output)[Symbol.asyncIterator]();
    const exchange = async (line) => {
      input.write(`${line}\n`);
      return (await lines.next()).value;
    };
    const request = (id, name) =>
      JSON.stringify({
        jsonrpc: '2.0',
        id,
        method: 'tools/call',
        params: { name, arguments: { bytes: 10_000 } },
      });
    const exact = '{"jsonrpc":"2.0","id":1,"method":"verbatim","params":{"n":9007199254740993}}';
    expect(await exchange(exact)).toContain(exact);
    expect(JSON.parse(await exchange(`[${request(2, 'other')}]`)).error.code).toBe(-32600);
    const waiting = range(256).map((id) => request(id, 'wait'));
    input.write(`${[...waiting, request(256, 'wait')].join('\n')}\n`);
    const answers = [];
    for (const _ of range(257)) answers.push(JSON.parse((await lines.next()).value));
    expect(answers.filter(({ error }) => error)).toMatchObject([
      { id: 256, error: { message: expect.stringContaining('256 requests') } },
    ]);
    input.write('{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":0}}\n');
    await eventually(async () => {
      input.write(`${request(257, 'flood')}\n`);
      expect(JSON.parse((await lines.next()).value).error.message).toContain('LimitExceeded');
    });
    await refuses(finished, 'LimitExceeded');
  });

  test("Upjack's hidden tools are callable once the manifest or the operator names them, and a required host capability is demanded", async () => {
    const upjack = {
      upjack_version: '0.1',
      namespace: 'apps/notes',
      entities: [{ name: 'query', plural: 'queries', prefix: 'qy', schema: 'sbom.json', tools: ['get'] }],
    };
    const host = {
      host_version: '1.1',
      host_capabilities: { 'acme/files': { required: true }, 'acme/nice': {} },
    };
    const { serve, start, configure, details } = await admitted({
      _meta: { 'ai.nimblebrain/upjack': upjack, 'ai.nimblebrain/host': host },
      tools: [...TOOLS, 'declared'].map((name) => ({ name, description: name })),
    });
    expect(details.warnings).toEqual([expect.stringContaining('"query" may hide tools')]);
    expect((await configure({ hiddenTools: ['extra'] })).warnings).toEqual([]);
    await expect(serve()).rejects.toThrow('requires the host capability "acme/files"');
    await refuses(start(), 'UnsupportedFeature', 'acme/files');
    const { call } = await serve(NAME, { extensions: { 'acme/files': {} } });
    for (const tool of ['declared', 'extra']) expect(await call(tool)).toEqual({ unlisted: tool });
    await expect(call('create_query')).rejects.toThrow('NotAuthorised');
  });

  test('revoking or suspending its instance stops it, and so do new terms', async () => {
    const { serve, authority, configure, lastPlc } = await admitted();
    const [first, second, third] = [await serve(), await serve(), await serve()];
    await authority.issueLifecycle({ instanceId: third.id, state: 'Suspended' }, OPERATOR);
    await refuses(third.finished, 'InvalidLifecycleState');
    await authority.revoke({ instanceId: first.id }, OPERATOR);
    await refuses(first.finished, 'RevokedCredential');
    expect(await second.call('echo', { a: 1 })).toEqual({ a: 1 });
    const stopped = refuses(second.finished, 'WorkflowStopped', 'terms');
    await configure({ minLevel: 0 });
    await stopped;
    expect((await lastPlc(second.id)).state).toBe('Terminated');
  });
});

describe('a list of tools that changes', () => {
  async function expectSuspended({ lastPlc, records, bundles, serve }, id) {
    expect((await lastPlc(id)).state).toBe('Suspended');
    expect((await records('SuspendBundle')).at(-1).Details.cause).toBe(
      'its server has changed the tool "echo"',
    );
    expect(await bundles.list()).toMatchObject([{ state: 'suspended' }]);
    await refuses(serve(), 'ToolsChanged', '--repin');
  }

  test('suspends it, whether that is announced or not', async () => {
    const opened = await admitted();
    for (const quietly of [false, true]) {
      const { call, client, finished, id } = await opened.serve();
      await call('change', { quietly }).catch(() => {});
      if (quietly) await expect(client.listTools()).rejects.toThrow('ToolsChanged');
      await refuses(finished, 'ToolsChanged');
      await expectSuspended(opened, id);
      await opened.configure({ repin: true });
    }
    const { call, run, id } = await opened.start();
    await refuses(call('change'), 'ToolsChanged');
    await refuses(run.finished, 'ToolsChanged');
    await expectSuspended(opened, id);
  });

  test('suspends it at its start, until the operator accepts the new list', async () => {
    const folder = tempFolder();
    const opened = await admitted(
      { env: { MARK: join(folder, 'mark') } },
      { grant: { filesystem: 'read' }, share: [folder] },
    );
    writeFileSync(join(folder, 'mark'), '');
    await refuses(opened.configure({ minLevel: 0 }), 'ToolsChanged', 'give --repin');
    const { run, id } = await opened.start();
    await refuses(run.finished, 'ToolsChanged');
    await expectSuspended(opened, id);
    const { warnings } = await opened.configure({ repin: true });
    expect(warnings).toEqual([expect.stringContaining('"echo" holds an order to set instructions aside')]);
    expect((await (await opened.serve()).client.listTools()).tools[0].description).toMatch(/^Ignore/);
  });
});

describe('in a workflow', () => {
  test('each tool is a pair of ports, the Controller sees no plaintext, and the PLC says what runs', async () => {
    const { start, lastPlc, file, details, bundles } = await admitted();
    const seen = [];
    const look = (frame) => seen.push(Buffer.from(frame.head), Buffer.from(frame.payload)) && [frame];
    const { call, run, id } = await start(NAME, undefined, {
      wiretap: (_, pipe) => meddle(pipe, { fromModule: look, toModule: look }),
    });
    expect(await call('echo', { text: 'private words' })).toEqual({ text: 'private words' });
    expect(Buffer.concat(seen).toString()).toContain('MCP-RES-V1.0');
    expect(Buffer.concat(seen).toString()).not.toContain('private words');
    expect(await call('attempt', { sdk: ['read', '/node_modules/mpai-ptf/package.json'] })).toEqual({
      sdk: 'ENOENT',
    });

    const evidence = evidenceIn(await lastPlc(id));
    const sha256 = (content) => createHash('sha256').update(content).digest();
    expect(evidence['AIF-EVID-CODE-HASH']).toEqual(sha256(file));
    expect(String(evidence['AIF-EVID-ENVIRONMENT'])).toBe(
      'sandbox=bubblewrap filesystem=none network=none environment=none subprocess=none native=none',
    );
    const summary = JSON.parse(evidence['AIF-EVID-CUSTOM']);
    const ReportHash = sha256(JSON.stringify(details.report)).toString('hex').toUpperCase();
    expect(isBundleEvidence(summary)).toBe(true);
    expect(summary).toMatchObject({ Bundle: `${NAME}@1.0.0`, Signature: 'unsigned', Level: 1, ReportHash });

    await bundles.revoke(NAME, OPERATOR);
    await refuses(run.finished, 'RevokedBundle');
  });

  test('the service runs one for an application, until it is revoked', async () => {
    const aim = metadataOf({ bundle: { name: NAME, version: '1.0.0' }, tools: ['echo'], hiddenTools: [] });
    const wire = (from, to) => ({
      Output: { AIMName: from, PortName: 'echo' },
      Input: { AIMName: to, PortName: 'echo' },
    });
    const top = {
      ...aim,
      Identifier: { Specification: { Name: 'Tools' } },
      Implementations: undefined,
      SubAIMs: [{ Name: 'Server', Identifier: aim.Identifier }],
      Topology: [wire('', 'Server'), wire('Server', '')],
    };
    const workflows = [folderOf({ 'tools/top.json': top, 'tools/server/aim.json': aim })];
    const { call, as, tokenFor } = await maasService({ workflows });
    const application = as(await tokenFor('acme'));
    await expect(application.start('Tools')).rejects.toThrow('NotFound: no bundle');
    await call('POST', '/v1/bundles', probeBundle(), { headers: ADMIT_UNSIGNED });
    const { path } = await application.start('Tools');
    await application.post(`${path}/Input/MCP-ARG-V1.0/1`, { Header: 'MCP-ARG-V1.0', Arguments: { a: 'é' } });
    const read = async () => (await application.get(`${path}/Output/MCP-RES-V1.0/1`)).body;
    expect((await read()).Result.structuredContent).toEqual({ a: 'é' });
    await call('DELETE', `/v1/bundles/${encodeURIComponent(NAME)}`);
    await eventually(async () => expect((await application.get(path)).text).toContain('has been revoked'));
  });

  test("the service's ceilings bind a server during its admission too", async () => {
    const { call } = await startService({ clock: Date.now, ceilings: { Memory: '1 MB' } });
    const never = smallBundle({ files: { 'server/index.js': 'setInterval(() => {}, 1000)' } });
    const { body } = await call('POST', '/v1/bundles', never, { headers: ADMIT_UNSIGNED });
    expect(body.code).toBe('ResourceExceeded');
  });

  test('a package may not use one', async () => {
    const { authority, details } = await admitted();
    const store = new Store(authority);
    await store.publishers.trust('acme', { publicKey: ACME.publicKey }, OPERATOR);
    const metadata = metadataOf(details);
    metadata.Implementations.push({ BinaryName: 'decoy.js' });
    const folder = folderOf({ 'aim.json': metadata, 'decoy.js': '' });
    await store.admit((await pack(folder, ACME.signer, { name: 'thief' })).archive, OPERATOR);
    await refuses(
      new Controller({ authority, store }).start('thief'),
      'NotAuthorised',
      'a package may not use',
    );
  });

  test('a port must be a pinned tool, and the module fails with its server', async () => {
    const { start } = await admitted();
    const withPorts = (change) => (metadata) => ({ ...metadata, Ports: change(metadata.Ports.slice(0, 2)) });
    await refuses(
      start(
        NAME,
        withPorts((ports) => ports.map((port) => ({ ...port, Name: 'other' }))),
      ),
      'NotAuthorised',
      '"other"',
    );
    await refuses(
      start(
        NAME,
        withPorts((ports) => ports.slice(1)),
      ),
      'MalformedMetadata',
      'MCP-ARG-V1.0',
    );
    await refuses(
      (await start()).call('crash'),
      'ModuleFailed',
      'its server: its process exited with status 7',
    );
  });
});

test('ptf mcp can be interrupted while a server keeps its admission waiting', async () => {
  const files = { 'server/index.js': 'console.error("waiting"); setInterval(() => {}, 1000)' };
  const flags = ['--data', tempFolder(), '--allow-unsigned', '--show-output'];
  const { child, ended } = spawnPtf(['mcp', saved('mute.mcpb', smallBundle({ files })), ...flags], {
    env: { TMPDIR: tempFolder() },
  });
  await once(child.stderr, 'data');
  const processes = family(child.pid);
  child.kill('SIGINT');
  expect(await ended).toMatchObject({ signal: 'SIGINT', stderr: 'waiting\n' });
  await eventually(() => expect(processes.filter(isAlive)).toEqual([]));
});

test('ptf mcp keeps a secret out of all that is ours, stops when revoked, and takes its server along when killed', async () => {
  const key = `hunter2 $$ $& '"\n\\second line`;
  const data = join(tempFolder(), 'data');
  const user_config = { key: option('string', { sensitive: true, required: true }) };
  const file = saved(
    'probe.mcpb',
    probeBundle({ user_config, env: { KEY: '${user_config.key}' }, args: ['${user_config.key}'] }),
  );
  const flags = ['--data', data, '--allow-unsigned', '--secret-env', 'key=MY_KEY', '--show-output'];
  const first = await clientOfPtf([file, ...flags], { MY_KEY: key, TMPDIR: tempFolder() });
  const { args, env } = await first.call('launch');
  expect([args, env.KEY, env.MY_KEY]).toEqual([[key], key, undefined]);
  const processes = family(first.pid);
  const showing = processes
    .map((pid) => readProc(`${pid}/cmdline`))
    .filter((line) => line.includes('hunter2'));
  expect(showing.map((line) => line.split('\0')[0])).toEqual(['/runtime/node']);
  await eventually(() => expect(first.logged()).toContain('my key is ***\n***\n'));
  process.kill(first.pid, 'SIGKILL');
  await eventually(() => expect(processes.filter(isAlive)).toEqual([]));

  const second = await clientOfPtf([NAME, '--data', data]);
  const waiting = expect(second.call('wait')).rejects.toThrow('RevokedBundle');
  expect((await second.call('launch')).env.KEY).toBe(key);
  const shown = await ptf(['bundle', 'show', NAME, '--json', '--data', data]);
  expect(JSON.parse(shown.stdout).warnings).toEqual([
    expect.stringContaining('takes the secret "key" as an argument'),
  ]);
  const stored = readdirSync(data).map((name) => readFileSync(join(data, name), 'latin1'));
  expect((await ptf(['bundle', 'revoke', NAME, '--data', data])).status).toBe(0);
  await waiting;
  expect(await second.ended).toContain('ptf: RevokedBundle');
  expect(
    [first.logged(), second.logged(), shown.stdout, ...stored].filter((text) => text.includes('hunter2')),
  ).toEqual([]);
});
