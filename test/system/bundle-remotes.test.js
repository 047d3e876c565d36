import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { SSEServerTransport } from '@modelcontextprotocol/sdk/server/sse.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { expect, onTestFinished, test, vi } from 'vitest';
import { refuses } from '../support/authority.js';
import { issueCertificate, issueServerCertificate } from '../support/certificates.js';
import { evidenceIn, openBundles, saved } from '../support/mcp.js';

const NAME = 'com.example/far';
const TOKEN = 'hunter2$$$&';
const URL_TEMPLATE = 'http://127.0.0.1:{port}/{team}/mcp';

async function serveHttp(handle, tls) {
  const server = (tls ? createTlsServer(tls, handle) : createServer(handle)).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return server.address().port;
}

/** The SDK's own server, on either transport. */
function serveMcp(type, tls) {
  const sessions = new Map();
  async function connected(transport, path) {
    const server = new McpServer({ name: 'far', version: '1' });
    server.registerTool('where', {}, () => ({ content: [], structuredContent: { path } }));
    await server.connect(transport);
    return transport;
  }
  return serveHttp(async (request, response) => {
    const { headers, method, url } = request;
    if (headers.authorization !== `Bearer ${TOKEN}` || 'x-optional' in headers)
      return response.writeHead(401).end(headers.authorization);
    if (type === 'sse') {
      if (method === 'POST') return sessions.get(url.split('=')[1]).handlePostMessage(request, response);
      const transport = new SSEServerTransport('/messages', response);
      sessions.set(transport.sessionId, transport);
      return connected(transport, url);
    }
    const options = {
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => sessions.set(id, transport),
    };
    const transport =
      sessions.get(headers['mcp-session-id']) ??
      (await connected(new StreamableHTTPServerTransport(options), url));
    return transport.handleRequest(request, response);
  }, tls);
}

function listing(type, url = URL_TEMPLATE) {
  const headers = [
    {
      name: 'Authorization',
      value: 'Bearer {token}',
      variables: { token: { isSecret: true, isRequired: true } },
    },
    { name: 'X-Optional' },
  ];
  const variables = { port: { format: 'number', default: '1' }, team: { default: 'a b/c' } };
  return Buffer.from(
    JSON.stringify({
      name: NAME,
      description: 'Far',
      version: '1.0.0',
      remotes: [{ type, url, variables, headers }],
    }),
  );
}

const termsFor = (port, token = TOKEN) => ({ remote: URL_TEMPLATE, settings: { port }, secrets: { token } });

test.each([
  ['streamable-http', 'start'],
  ['sse', 'serve'],
])('a remote over %s works, with its variables and headers (%s)', async (type, way) => {
  const port = await serveMcp(type);
  const opened = await openBundles();
  await refuses(
    opened.admit(listing(type), termsFor(port, 'hunter2-wrong')),
    'ProtocolViolation',
    'the error 401',
  );
  expect((await opened.admit(listing(type), termsFor(port))).tools).toEqual(['where']);
  const { call, id } = await opened[way](NAME);
  expect(await call('where', {})).toEqual({ path: '/a%20b%2Fc/mcp' });
  expect(String(evidenceIn(await opened.lastPlc(id))['AIF-EVID-ENVIRONMENT'])).toBe(
    'sandbox=none server=remote',
  );
  expect(JSON.stringify(await opened.records())).not.toContain('hunter2');
});

test('a remote over https works, once its certificate authority is trusted', async () => {
  const ca = issueCertificate({ subject: 'CA', ca: true });
  const { pem: cert, keyPem: key } = issueServerCertificate(ca);
  const remote = 'https://localhost:{port}/mcp';
  const terms = { ...termsFor(await serveMcp('streamable-http', { cert, key })), remote };
  const { admit, serve } = await openBundles();
  await refuses(admit(listing('streamable-http', remote), terms), 'ProtocolViolation', 'the error 502');
  vi.stubEnv('NODE_EXTRA_CA_CERTS', saved('ca.pem', ca.pem));
  onTestFinished(() => vi.unstubAllEnvs());
  await admit(listing('streamable-http', remote), terms);
  expect(await (await serve(NAME)).call('where', {})).toEqual({ path: '/mcp' });
});

test('only the address that the operator configured is contacted', async () => {
  const reached = [];
  const elsewhere = await serveHttp((request, response) => response.end(String(reached.push(request.url))));
  const port = await serveHttp((_, response) =>
    response.writeHead(307, { location: `http://127.0.0.1:${elsewhere}/` }).end(),
  );
  const { admit } = await openBundles();
  const [file, terms] = [listing('streamable-http'), termsFor(port)];
  await refuses(admit(file), 'InvalidSetting', `it lists "${URL_TEMPLATE}"`);
  await refuses(admit(file, { ...terms, settings: {} }), 'InvalidSetting', 'host and port yourself');
  await refuses(admit(file, { ...terms, secrets: {} }), 'InvalidSetting', '"token" is required');
  await refuses(
    admit(file, { ...terms, secrets: {}, settings: { token: 'x' } }),
    'InvalidSetting',
    'is sensitive',
  );
  await refuses(admit(file, termsFor(port, 'a\r\nHost: b')), 'InvalidSetting', 'cannot be sent as a header');
  const withUser = `http://me:pw@127.0.0.1:${elsewhere}/`;
  await refuses(
    admit(listing('sse', withUser), { ...terms, remote: withUser }),
    'InvalidSetting',
    'without a user',
  );
  await refuses(admit(file, terms), 'ProtocolViolation', 'the error 307');
  expect(reached).toEqual([]);
});
