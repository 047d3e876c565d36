// The manual's examples that need outside programs. test/docs/examples.js explains the notes.
import { createServer } from 'node:http';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { expect, onTestFinished, test } from 'vitest';
import { walk } from '../docs/runner.js';
import { listen } from '../support/live.js';
import { query, startPostgres } from '../support/postgres-server.js';

test('the module without the SDK runs as printed', () =>
  walk('docs/examples/shout/README.md', {
    service: false,
    notes: { 'ptf run': { prints: /READER@EXAMPLE\.COM/ } },
  }));

test('a remote MCP server is admitted as printed', async () => {
  const asked = new Set();
  const { url } = await listen(
    createServer(async (request, response) => {
      asked.add(`${request.url} ${request.headers.authorization}`);
      const server = new McpServer({ name: 'far', version: '1' });
      server.registerTool('greet', {}, () => ({ content: [] }));
      const transport = new StreamableHTTPServerTransport({});
      await server.connect(transport);
      await transport.handleRequest(request, response);
    }),
  );
  const remote = {
    type: 'streamable-http',
    url: `${url}/{team}`,
    variables: { team: { isRequired: true } },
    headers: [{ name: 'Authorization', isSecret: true }],
  };
  function given({ save }) {
    save('server.json', { name: 'com.example/far', description: 'Far', version: '1.0.0', remotes: [remote] });
    return `export TOKEN='Bearer secret'`;
  }
  await walk('docs/bundles.md', {
    notes: { '--remote': { given, swap: () => ({ 'https://mcp.example.com': url }), prints: /admitted/ } },
  });
  expect([...asked]).toEqual(['/red Bearer secret']);
});

test('a replica starts as printed', async () => {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.remove());
  const database = await postgres.createDatabase();
  const swap = () => ({ 'postgres://ptf:password@db.example/ptf?sslmode=verify-full': database });
  await walk('docs/replicas.md', { service: false, notes: { PTF_DATABASE: { swap, serves: true } } });
  expect(await query(database, 'select id from anchors')).toHaveLength(1);
});
