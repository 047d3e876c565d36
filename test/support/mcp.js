import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import { onTestFinished } from 'vitest';
import { Bundles } from '../../src/bundle/run/bundles.js';
import { metadataOf } from '../../src/bundle/run/ports.js';
import { serveBundle } from '../../src/controller/bundles/serve.js';
import { Authority, Controller, loadWorkflow } from '../../src/controller/index.js';
import { nodeServer, smallBundle } from './bundles.js';
import { auditRecords, ROOT, tempFolder } from './index.js';
import { OPERATOR } from './workflows.js';

export const NAME = '@acme/echo';
export const UNSIGNED = { allowUnsigned: true };
export const TOOLS = ['echo', 'attempt', 'launch', 'change', 'converse', 'wait', 'flood', 'crash'];

export const option = (type, more) => ({ type, title: 'Title', description: 'Description', ...more });

/** A bundle of mcp-server.mjs. `args` and `env` go into its mcp_config, and the rest into its manifest. */
export function probeBundle({ args, env, ...manifest } = {}) {
  const tools = TOOLS.map((name) => ({ name, description: name }));
  return smallBundle({
    manifest: { server: nodeServer('server/index.mjs', { args, env }), tools, ...manifest },
    files: {
      'server/index.js': undefined,
      'server/index.mjs': readFileSync(join(ROOT, 'test/support/mcp-server.mjs')),
    },
  });
}

export function saved(name, content) {
  const file = join(tempFolder(), name);
  writeFileSync(file, content);
  return file;
}

export async function clientOver(transport, capabilities = {}) {
  const client = new Client({ name: 'test', version: '1' }, { capabilities });
  onTestFinished(() => client.close());
  // Its first answer waits for the bundle's admission.
  await client.connect(transport, { timeout: 600_000 });
  const call = async (name, input) => (await client.callTool({ name, arguments: input })).structuredContent;
  return { client, call };
}

/** The official client, on a program that it starts. */
export async function clientOfNode(args, env) {
  const transport = new StdioClientTransport({ command: process.execPath, args, env, stderr: 'pipe' });
  let logged = '';
  transport.stderr.on('data', (chunk) => (logged += chunk));
  const ended = new Promise((resolve) => transport.stderr.on('end', () => resolve(logged)));
  return { ...(await clientOver(transport)), pid: transport.pid, logged: () => logged, ended };
}

export const clientOfPtf = (args, env) => clientOfNode([join(ROOT, 'dist/cli/main.js'), 'mcp', ...args], env);

/** An authority in memory with its bundles, and both ways of running them in this process. */
export async function openBundles({ level = 'bubblewrap', hidden = [], lineBytes = 2 ** 20 } = {}) {
  const authority = await Authority.open({ data: null });
  onTestFinished(() => authority.close());
  const host = { level, hidden };
  const bundles = new Bundles(authority, host);

  async function pipes(name = NAME) {
    const [input, output, stop] = [new PassThrough(), new PassThrough(), new AbortController()];
    const bundle = await bundles.checkOut(name, OPERATOR);
    let started;
    const id = new Promise((resolve) => (started = resolve));
    const service = { authority, host, client: { input, output }, lineBytes, signal: stop.signal, started };
    const finished = serveBundle(bundle, service).finally(bundle.release);
    onTestFinished(() => stop.abort() ?? finished.catch(() => {}));
    return { input, output, finished, id: await Promise.race([id, finished]) };
  }

  async function serve(name, capabilities) {
    const served = await pipes(name);
    // Despite its name, this transport is only MCP over any two streams.
    return {
      ...served,
      ...(await clientOver(new StdioServerTransport(served.output, served.input), capabilities)),
    };
  }

  async function start(name = NAME, change = (metadata) => metadata, options = {}) {
    const controller = new Controller({ authority, sandbox: level, hidden, ...options });
    onTestFinished(() => controller.close());
    const metadata = change(metadataOf(await bundles.describe(name)));
    const run = await controller.start(loadWorkflow(saved('aim.json', JSON.stringify(metadata))));
    async function call(tool, Arguments) {
      await run.write(tool, { Header: 'MCP-ARG-V1.0', Arguments });
      return (await run.read(tool)).Result.structuredContent;
    }
    return { run, call, id: `${run.workflow.name}/${run.workflow.name}/${run.id}` };
  }

  const records = async (operation) =>
    (await auditRecords(authority)).filter(({ Operation }) => !operation || Operation === operation);
  async function lastPlc(id) {
    const issued = (await records('IssueCredential')).findLast(
      ({ Target, Status }) => Target === id && Status === 'Success',
    );
    return {
      state: issued.Details.state,
      json: await authority.credential(issued.Details.lifecycleCredentialId),
    };
  }
  return {
    ...{ authority, bundles, pipes, serve, start, records, lastPlc },
    admit: (file, terms) => bundles.admit(file, { ...UNSIGNED, ...terms }, OPERATOR),
    configure: (terms, name = NAME) => bundles.configure(name, terms, OPERATOR),
  };
}

export function evidenceIn({ json }) {
  return Object.fromEntries(json.Evidence.map(({ Type, Value }) => [Type, Buffer.from(Value, 'base64url')]));
}
