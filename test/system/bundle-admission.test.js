// biome-ignore-all lint/suspicious/noTemplateCurlyInString: a manifest's variables are written so
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { checkMetadata } from '../../src/metadata/check.js';
import { refuses } from '../support/authority.js';
import { newSigner, signBundle, smallBundle } from '../support/bundles.js';
import { ptf, tempFolder } from '../support/index.js';
import {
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
import { OPERATOR } from '../support/workflows.js';

async function listening(...where) {
  const server = createServer((socket) => socket.destroy()).listen(...where);
  onTestFinished(() => server.close());
  await once(server, 'listening');
  return server.address();
}

const environmentOf = async ({ lastPlc }, { id }) =>
  String(evidenceIn(await lastPlc(id))['AIF-EVID-ENVIRONMENT']);

describe('the policy', () => {
  test('refuses by signer, permissions and level, records that, and binds what is running', async () => {
    const { bundles, records, serve } = await openBundles();
    const signer = newSigner();
    const unsigned = probeBundle({ permissions: { filesystem: 'read' } });
    const signed = await signBundle(unsigned, signer);
    const admit = (file, terms = {}) => bundles.admit(file, terms, OPERATOR);
    await refuses(admit(unsigned), 'UntrustedPublisher', '--allow-unsigned');
    await refuses(admit(signed), 'UntrustedPublisher', '--trust');
    await bundles.setPolicy({ trust: signer.keyPem + signer.pem }, OPERATOR);
    expect(await bundles.policy()).toEqual({ trust: signer.pem });
    await refuses(admit(signed), 'PolicyViolation:BundlePermissions', '--grant filesystem=read');
    await bundles.setPolicy({ trust: signer.pem, permissions: { filesystem: 'write' } }, OPERATOR);
    await refuses(admit(signed, { minLevel: 2 }), 'PolicyViolation:BundleLevel', 'level 1, and 2 is due');
    expect(await admit(signed)).toMatchObject({ bundle: { signature: 'valid', level: 1 }, tools: TOOLS });
    await admit(signed);
    await refuses(admit(unsigned, UNSIGNED), 'IdentifierTaken');
    expect((await records('AdmitBundle')).map(({ Reason }) => Reason?.split(': ')[0])).toEqual([
      ...['UntrustedPublisher', 'UntrustedPublisher', 'PolicyViolation:BundlePermissions'],
      ...['PolicyViolation:BundleLevel', undefined, 'IdentifierTaken'],
    ]);

    const { finished } = await serve();
    await bundles.setPolicy({}, OPERATOR);
    await refuses(finished, 'UntrustedPublisher');
    await refuses(serve(), 'UntrustedPublisher');
  });

  test('a refusal for the level names only the controls that stand in the way', async () => {
    const { admit } = await openBundles();
    await expect(admit(probeBundle({ tools_generated: true }))).rejects.toThrow(
      /--min-level 0\. CD-01 was skipped$/,
    );
  });

  test('a server that lists undeclared tools fails CD-01, and so loses its level', async () => {
    const { admit } = await openBundles();
    const file = probeBundle({ tools: [{ name: 'echo', description: 'Echoes' }] });
    await refuses(admit(file), 'PolicyViolation:BundleLevel', 'does not declare: "attempt"');
    const [{ bundle, report }, rival] = await Promise.all([1, 2].map(() => admit(file, { minLevel: 0 })));
    expect(rival.bundle).toEqual(bundle);
    expect([bundle.level, report.domains.capability_declaration.controls['CD-01'].status]).toEqual([
      0,
      'fail',
    ]);
  });

  test('is set, and bundles are managed, over HTTP', async () => {
    const { call } = await startService({ clock: Date.now });
    const { token } = (await call('POST', '/v1/tokens', { name: 'keeper', scopes: ['store'] })).body;
    const file = probeBundle({ user_config: { key: option('string', { sensitive: true }) } });
    const headers = { 'bundle-terms': btoa(JSON.stringify({ secrets: { key: 'hunter2' } })) };
    const path = `/v1/bundles/${encodeURIComponent(NAME)}`;
    const outcome = async (...request) => {
      const { status, body, text } = await call(...request);
      expect(text).not.toContain('hunter2');
      return [status, body.code ?? body.bundle?.permissions.network ?? body.bundles?.[0].state];
    };
    expect(await outcome('POST', '/v1/bundles', file, { headers })).toEqual([403, 'UntrustedPublisher']);
    expect(await outcome('PUT', '/v1/bundle-policy', UNSIGNED, { token })).toEqual([403, 'Forbidden']);
    await call('PUT', '/v1/bundle-policy', UNSIGNED);
    expect((await call('GET', '/v1/bundle-policy', undefined, { token })).body).toEqual(UNSIGNED);
    expect(await outcome('POST', '/v1/bundles', file, { token })).toEqual([403, 'Forbidden']);
    expect(
      await outcome('POST', '/v1/bundles', file, { headers: { 'bundle-terms': btoa('hunter2') } }),
    ).toEqual([400, 'MalformedRequest']);
    expect(await outcome('POST', '/v1/bundles', file, { headers })).toEqual([201, 'none']);
    for (const terms of [
      { secrets: { key: 'hunter2\0' } },
      { secrets: 'hunter2' },
      { passEnv: ['PTF_PASSPHRASE'] },
    ])
      expect(await outcome('PUT', path, terms)).toEqual([400, 'MalformedRequest']);
    expect(await outcome('PUT', path, { grant: { network: 'outbound' } })).toEqual([200, 'outbound']);
    expect(await outcome('GET', path, undefined, { token })).toEqual([200, 'outbound']);
    await call('DELETE', path, undefined, { token });
    expect(await outcome('GET', '/v1/bundles')).toEqual([200, 'revoked']);
    expect(await outcome('POST', '/v1/bundles', file)).toEqual([409, 'RevokedBundle']);
  });
});

describe('permissions', () => {
  test('undeclared means none, and each grant opens what it says', async () => {
    vi.stubEnv('ONLY_IF_PASSED', 'here');
    onTestFinished(() => vi.unstubAllEnvs());
    const [folder, other] = [tempFolder(), saved('other', '')];
    writeFileSync(join(folder, 'file'), '');
    const { port } = await listening(0, '127.0.0.1');
    const socket = await listening(join(folder, 'socket'));
    const attempts = {
      read: ['read', join(folder, 'file')],
      write: ['write', join(folder, 'new')],
      other: ['read', other],
      own: ['write', '/module/new'],
      connect: ['connect', port],
      socket: ['connect', socket],
      listen: ['listen'],
      thread: ['thread'],
      node: ['run', 'node'],
      system: ['run', 'ls'],
      addon: ['addon'],
    };
    const opened = await openBundles();
    const outcomes = async () => {
      const { call, input, finished } = await opened.serve();
      const all = {
        ...(await call('attempt', attempts)),
        variable: (await call('launch')).env.ONLY_IF_PASSED,
      };
      input.end();
      await finished;
      return all;
    };
    // A default opens nothing.
    await opened.admit(probeBundle({ user_config: { folder: option('directory', { default: folder }) } }));
    const none = {
      ...{
        read: 'ENOENT',
        write: 'ENOENT',
        other: 'ENOENT',
        own: 'EROFS',
        connect: 'ECONNREFUSED',
        socket: 'EPERM',
      },
      ...{ listen: 'done', thread: 'done', node: 'EPERM', system: 'EPERM', addon: 'ERR_DLOPEN_DISABLED' },
    };
    expect(await outcomes()).toEqual(none);
    expect(await opened.records('ConfineModule')).toMatchObject([
      { Reason: expect.stringContaining('network') },
    ]);

    await refuses(
      opened.configure({ settings: { folder } }),
      'PolicyViolation:BundlePermissions',
      'filesystem=none',
    );
    await refuses(
      opened.configure({ passEnv: ['ONLY_IF_PASSED'] }),
      'PolicyViolation:BundlePermissions',
      'environment=none',
    );
    const grant = {
      filesystem: 'read',
      network: 'outbound',
      subprocess: 'restricted',
      environment: 'read',
      native: 'required',
    };
    await opened.configure({ grant, settings: { folder }, passEnv: ['ONLY_IF_PASSED'] });
    const some = {
      read: 'done',
      write: 'EROFS',
      connect: 'done',
      listen: 'EPERM',
      node: 'done',
      system: 'ENOENT',
    };
    const middle = { ...none, ...some, addon: 'ERR_DLOPEN_FAILED', variable: 'here' };
    expect(await outcomes()).toEqual(middle);

    await opened.configure({ grant: { filesystem: 'full', network: 'full', subprocess: 'full' } });
    expect(await outcomes()).toEqual({
      ...middle,
      write: 'done',
      socket: 'done',
      listen: 'done',
      system: 'done',
    });
    expect(readFileSync(join(folder, 'new'), 'utf8')).toBe('written');
  });

  test('no server gets the data folder, the system, or a path that has become a link', async () => {
    const around = tempFolder();
    const [data, folder] = ['data', 'folder'].map((name) => join(around, name));
    for (const path of [join(data, 'inner'), folder]) mkdirSync(path, { recursive: true });
    const { admit, serve } = await openBundles({ hidden: [data] });
    const share = (path) => admit(probeBundle(), { grant: { filesystem: 'write' }, share: [path] });
    for (const path of [data, around, join(data, 'inner')])
      await refuses(share(path), 'InvalidSetting', 'data folder');
    const linked = tempFolder();
    symlinkSync(around, join(linked, 'link'));
    await refuses(
      (await openBundles({ hidden: [join(linked, 'link/data')] })).admit(probeBundle(), {
        grant: { filesystem: 'write' },
        share: [linked],
      }),
      'InvalidSetting',
      'a link on the way',
    );
    await refuses(share('/usr/lib'), 'InvalidSetting', "system's files");
    await refuses(share(join(folder, 'absent')), 'InvalidSetting', 'does not exist');
    await refuses(
      (await openBundles()).admit(probeBundle(), { grant: { filesystem: 'read' }, share: [tmpdir()] }),
      'InvalidSetting',
      'temporary folder',
    );
    await share(folder);
    rmSync(folder, { recursive: true });
    symlinkSync(tempFolder(), folder);
    await refuses(serve(), 'InvalidSetting', 'has become a link');
  });

  test('a manifest cannot have native code loaded into a Node that may run none', async () => {
    const { admit } = await openBundles();
    for (const [config, cause] of [
      [{ env: { LD_PRELOAD: '${__dirname}/a.so' } }, 'LD_PRELOAD'],
      [{ env: { OPENSSL_CONF: 'a.cnf' } }, 'OPENSSL_CONF'],
      [{ env: { NODE_OPTIONS: '--no-warnings "--openssl-config=a.cnf"' } }, '--openssl-config'],
      [{ args: ['--addons'] }, '--addons'],
    ])
      await refuses(admit(probeBundle(config)), 'PolicyViolation:BundlePermissions', `"${cause}"`);
    const env = { LD_LIBRARY_PATH: '${__dirname}/lib' };
    expect((await admit(probeBundle({ env }), { grant: { native: 'required' } })).tools).toEqual(TOOLS);
  });

  test('what cannot be enforced is refused until it is accepted by name, and then is in the Evidence', async () => {
    const inbound = (await openBundles()).admit(probeBundle(), { grant: { network: 'inbound' } });
    await refuses(inbound, 'SandboxUnavailable', '--accept-unenforced network');

    const opened = await openBundles({ level: 'node-permissions' });
    const terms = { grant: { network: 'full' }, acceptUnenforced: ['filesystem', 'subprocess', 'native'] };
    await refuses(opened.admit(probeBundle(), terms), 'SandboxUnavailable', 'there is no bubblewrap');
    await opened.admit(probeBundle(), {
      ...terms,
      acceptUnenforced: [...terms.acceptUnenforced, 'environment'],
    });
    const started = await opened.start();
    expect(await started.call('echo', { a: 1 })).toEqual({ a: 1 });
    expect(await environmentOf(opened, started)).toBe(
      'sandbox=none filesystem=none network=full environment=none subprocess=none native=none unenforced=filesystem,environment,subprocess,native',
    );
  });
});

describe('runtimes', () => {
  const bundleOf = (type, entry_point, mcp_config, content, more) =>
    smallBundle({
      manifest: { manifest_version: '0.4', server: { type, entry_point, mcp_config }, ...more },
      files: { 'server/index.js': undefined, [entry_point]: content },
    });

  test('a Python server runs, with threads and without children', async () => {
    const source = `
import json, os, sys, threading
def echo():
    seen = []
    thread = threading.Thread(target=seen.append, args=["thread"])
    thread.start(); thread.join()
    try: os.fork() or os._exit(0)
    except PermissionError: seen.append("no fork")
    return {"content": [], "structuredContent": {"seen": seen, "args": sys.argv[1:]}}
for line in sys.stdin:
    message = json.loads(line)
    if "id" not in message: continue
    result = {
        "initialize": lambda: {"protocolVersion": "2025-06-18", "capabilities": {"tools": {}}, "serverInfo": {"name": "p", "version": "1"}},
        "tools/list": lambda: {"tools": [{"name": "echo", "inputSchema": {"type": "object"}}]},
        "tools/call": echo,
    }[message["method"]]()
    print(json.dumps({"jsonrpc": "2.0", "id": message["id"], "result": result}))
`;
    const config = {
      command: 'python',
      args: ['wrong'],
      platform_overrides: { linux: { args: ['-m', 'echo', 'é'] } },
    };
    const python = (range) =>
      bundleOf('python', 'src/echo.py', config, source, { compatibility: { runtimes: { python: range } } });
    const { admit, serve } = await openBundles();
    await refuses(admit(python('>=4')), 'NoImplementation', 'it needs Python ">=4", and this machine has 3.');
    await refuses(admit(python('>=3.8,<4.0')), 'SandboxUnavailable', '--accept-unenforced native');
    await admit(python('>=3.8,<4.0'), { acceptUnenforced: ['native'] });
    expect(await (await serve()).call('echo')).toEqual({ seen: ['thread', 'no fork'], args: ['é'] });
  });

  test('a compiled server runs, once native code is granted', async () => {
    const source = String.raw`
      #include <stdio.h>
      #include <string.h>
      int main(void) {
        char line[4096], id[64];
        while (fgets(line, sizeof line, stdin)) {
          char *at = strstr(line, "\"id\":");
          if (!at || sscanf(at + 5, "%63[^,}]", id) != 1) continue;
          printf("{\"jsonrpc\":\"2.0\",\"id\":%s,\"result\":%s}\n", id,
            strstr(line, "tools/list") ? "{\"tools\":[{\"name\":\"echo\"}]}" : "{\"structuredContent\":{\"from\":\"C\"}}");
          fflush(stdout);
        }
      }`;
    const program = join(tempFolder(), 'server');
    execFileSync('cc', ['-x', 'c', '-o', program, '-'], { input: source });
    const file = bundleOf(
      'binary',
      'bin/server',
      { command: '${__dirname}/bin/server' },
      readFileSync(program),
    );
    const { admit, start } = await openBundles();
    await refuses(admit(file), 'PolicyViolation:BundlePermissions', '--grant native=required');
    await admit(file, { grant: { native: 'required' } });
    expect(await (await start()).call('echo')).toEqual({ from: 'C' });
  });

  test('what is missing is named, and a server that dies is reported', async () => {
    const { admit } = await openBundles();
    await refuses(
      admit(bundleOf('node', 'a.js', { command: 'no-such-runtime' }, '')),
      'NoImplementation',
      '"no-such-runtime"',
    );
    await refuses(
      admit(probeBundle({ compatibility: { runtimes: { node: '>=999' } } })),
      'NoImplementation',
      'Node ">=999"',
    );
    await refuses(
      admit(probeBundle({ compatibility: { platforms: ['darwin'] } })),
      'NoImplementation',
      'runs on darwin',
    );
    await refuses(
      admit(smallBundle({ files: { 'server/index.js': 'process.exit(3)' } })),
      'ModuleFailed',
      'status 3',
    );
  });
});

test('the commands set the policy, admit, configure, and print metadata that is sound', async () => {
  const env = { PTF_DATA: tempFolder() };
  const bundle = (args, input) => ptf(['bundle', ...args], { env, input });
  const file = saved(
    'probe.mcpb',
    probeBundle({ user_config: { key: option('string', { sensitive: true }) } }),
  );
  const policy = await bundle(['policy', '--allow-unsigned', '--grant', 'Network=Outbound']);
  expect(JSON.parse(policy.stdout)).toEqual({ ...UNSIGNED, permissions: { network: 'outbound' } });
  expect((await bundle(['add', file, '--secret', 'key=-'], 'hunter2\n')).stdout).toContain(
    `tools: ${TOOLS.join(' ')}\n`,
  );
  for (const flag of ['--set', '--secret', '--secret-env']) {
    const { status, stderr } = await bundle(['configure', NAME, flag, 'key=hunter2']);
    expect([status, stderr.includes('hunter2')]).toEqual([2, false]);
  }
  expect((await bundle(['list'])).stdout).toBe(`${NAME}@1.0.0  admitted  signature unsigned  level 1\n`);
  const metadata = saved('aim.json', (await bundle(['aim', NAME])).stdout);
  expect(checkMetadata([metadata]).aims).toMatchObject([{ name: NAME, errors: [], warnings: [] }]);
});
