// Input far past each default limit, into a process that could not hold it. No test measures time: a refusal
// is quick if little was read before it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { json, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createTrustRequest } from '../../src/index.js';
import { tarOf, zipOf } from '../store/packages.js';
import { EXAMPLE, ROOT, tempFolder } from '../support/index.js';
import { anchor, enrolled } from '../support/pipeline.js';
import { INSTANCE, ISSUER } from '../support/samples.js';
import { clientOf, TOKEN } from '../support/service.js';
import { chain, RELAY, writeWorkflow } from '../support/workflows.js';
import { usageOf } from './usage.js';

const [MIB, GIB] = [2 ** 20, 2 ** 30];
/** The kernel gives no more than this, Buffers included. It counts reserved memory too, such as threads' stacks. */
const DATA_LIMIT = 768 * MIB;
const MOST_RESIDENT = 300 * MIB;
/** Node reads the program too. */
const LITTLE = 16 * MIB;
const PTF = join(ROOT, 'dist/cli/main.js');
const ANCHOR = JSON.stringify(anchor(ISSUER, undefined, Date.now()));
const onLinux = describe.runIf(process.platform === 'linux');
/** These take seconds each, so only `npm run fuzz` runs them. */
const long = test.runIf(process.env.PTF_FUZZ);

function spawnCapped(args, { cwd = ROOT, env } = {}) {
  const node = [process.execPath, '--import', new URL('gauge.js', import.meta.url).href];
  return spawn('/bin/sh', ['-c', `ulimit -d ${DATA_LIMIT / 1024} && exec "$@"`, 'sh', ...node, ...args], {
    cwd,
    env: { PATH: process.env.PATH, ...env },
    stdio: ['pipe', 'pipe', 'pipe', 'pipe'],
  });
}

/** Runs Node to its end, within the bound on resident memory. */
async function runCapped(args, { input = [], ...options } = {}) {
  const child = spawnCapped(args, options);
  onTestFinished(() => child.kill('SIGKILL'));
  pipeline(input, child.stdin).catch(() => {});
  const [[status], stdout, stderr, usage] = await Promise.all([
    once(child, 'close'),
    ...child.stdio.slice(1).map(text),
  ]);
  const { peakBytes, readBytes } = JSON.parse(usage || '{}');
  expect(peakBytes, stderr).toBeLessThan(MOST_RESIDENT);
  return { status, output: stdout + stderr, readBytes };
}

const script = (code, ...args) => ['--input-type=module', '--eval', code, ...args];

/** As good as endless, but it ends even if nothing stops it. */
function* flood(bytes = 4 * GIB) {
  const block = Buffer.alloc(MIB, 'a');
  for (let sent = 0; sent < bytes; sent += MIB) yield block;
}

onLinux('the cap', () => {
  test('covers Buffers', async () => {
    const child = spawnCapped(script(`Buffer.allocUnsafe(${DATA_LIMIT})`));
    expect(await text(child.stderr)).toMatch(/allocation failed/);
  });
});

onLinux('a command', () => {
  const VERIFY = 'verify anchor.json --anchor anchor.json --revocations';
  test.each([
    ['verify huge.json --anchor anchor.json', `${MIB} bytes`, 0],
    ['canonical -', `${MIB} bytes`, MIB],
    ['aim check huge.json', `${MIB} bytes`, 0],
    ['audit verify --trace - --anchor anchor.json', `${MIB} bytes`, MIB],
    [`${VERIFY} huge.json`, `${64 * MIB} bytes`, 0],
    [`${VERIFY} -`, `${64 * MIB} bytes`, 64 * MIB],
    [`${VERIFY} deep.json`, '64', 8 * MIB],
    ['run example --input Text=huge.json', `${64 * MIB} bytes`, 0],
    ['bundle check huge.json', `${512 * MIB} bytes`, 0],
  ])('ptf %s names the limit of %s', async (line, limit, mustRead) => {
    const cwd = tempFolder();
    writeFileSync(join(cwd, 'anchor.json'), ANCHOR);
    if (line.includes('deep.json')) writeFileSync(join(cwd, 'deep.json'), '['.repeat(8 * MIB));
    // A sparse file, which takes no room on the disk.
    writeFileSync(join(cwd, 'huge.json'), '{"Header":"');
    truncateSync(join(cwd, 'huge.json'), 16 * GIB);
    const args = line.split(' ').map((word) => (word === 'example' ? EXAMPLE : word));
    const { status, output, readBytes } = await runCapped([PTF, ...args], { cwd, input: flood() });
    expect(output).toContain(`the limit of ${limit}`);
    expect(status).toBeGreaterThan(0);
    expect(readBytes).toBeLessThan(mustRead + LITTLE);
  });
});

onLinux('the service', () => {
  let [data, child, url, call] = [];
  beforeAll(async () => {
    data = mkdtempSync(join(tmpdir(), 'ptf-test-'));
    child = spawnCapped([PTF, 'serve', '--port', '0', '--data', data], { env: { PTF_ADMIN_TOKEN: TOKEN } });
    child.stderr.resume();
    [url] = /http:\S+/.exec(await once(child.stdout, 'data'));
    call = clientOf(url);
  });
  afterAll(async () => {
    if (child.kill('SIGKILL')) await once(child, 'close');
    rmSync(data, { recursive: true });
  });

  function expectRefused(problem, limit) {
    expect(problem).toMatchObject({
      code: 'LimitExceeded',
      detail: expect.stringContaining(`the limit of ${limit}`),
    });
    expect(usageOf(child.pid).peakBytes).toBeLessThan(MOST_RESIDENT);
  }

  /** The body is never ended, so the answer cannot have waited for the rest. */
  async function begin(path, headers, body) {
    const authorization = `Bearer ${TOKEN}`;
    const outgoing = request(url + path, { method: 'POST', headers: { authorization, ...headers } });
    onTestFinished(() => outgoing.destroy());
    outgoing.flushHeaders();
    for (const block of body) outgoing.write(block);
    const [response] = await once(outgoing, 'response');
    return { problem: await json(response), outgoing };
  }

  const INPUT = '/MPAI/AIFU/1/MODULE/1/Input/Text';
  test.each([
    ['/v1/verify', MIB],
    [INPUT, 64 * MIB],
    ['/v1/packages', 512 * MIB],
    ['/v1/bundles', 512 * MIB],
  ])('refuses a terabyte at %s before its first byte', async (path, limit) => {
    const { problem } = await begin(path, { 'content-length': 1024 * GIB }, []);
    expectRefused(problem, `${limit} bytes`);
  });

  test.each([
    ['/v1/verify', MIB],
    [INPUT, 64 * MIB],
  ])('refuses a body of no stated length at %s as it passes the limit', async (path, limit) => {
    const { problem } = await begin(path, {}, [...flood(limit), 'a']);
    expectRefused(problem, `${limit} bytes`);
  });

  long('keeps nothing of what follows a refusal', async () => {
    const { problem, outgoing } = await begin('/v1/verify', {}, flood(2 * MIB));
    for (const block of flood(MOST_RESIDENT)) await new Promise((sent) => outgoing.write(block, sent));
    expect(outgoing.destroyed).toBe(false);
    expectRefused(problem, `${MIB} bytes`);
  });

  test('refuses a million levels of nesting', async () => {
    expectRefused((await call('POST', '/v1/verify', '['.repeat(MIB))).body, 64);
  });

  test('refuses a chain of 400 credentials', async () => {
    const { cii, instanceCredential } = enrolled(INSTANCE, ISSUER, { now: Date.now(), edition: 'schema' });
    const link = { CII: cii, InstanceCredential: instanceCredential };
    const presentation = { ...link, CredentialChain: Array(400).fill(link) };
    const fields = { operation: 'EstablishTrust', targetType: 'AIM', targetId: INSTANCE.id, presentation };
    const { text } = await call('POST', '/v1/trust', createTrustRequest(INSTANCE, fields));
    expect(text).toContain('the credential chain is longer than the limit of 8');
  });

  async function refusesArchive(_, archive, limit) {
    expectRefused((await call('POST', '/v1/packages', archive())).body, limit);
  }

  test.each([
    ['a tar that announces 7 GiB', () => tarOf([['a', '', { size: 7 * GIB }]]), `${2 * GIB} bytes`],
    ['a zip that announces 3 GiB', () => zipOf([['a', '', { size: 3 * GIB }]]), `${2 * GIB} bytes`],
    ['a zip that announces a billion entries', () => emptyZip64(1e9), '200000 entries'],
  ])('refuses %s', refusesArchive);

  const repeated = (bytes, times) => Buffer.concat(Array(times).fill(gzipSync(bytes)));
  long.each([
    ['16 GiB of zeros in gzip', () => repeated(Buffer.alloc(8 * MIB), 2048), `${2 * GIB} bytes`],
    [
      'ten million folders in gzip',
      () =>
        repeated(Buffer.alloc(512_000, tarOf([['a/', '', { type: 'Directory' }]]).subarray(0, 512)), 10_000),
      '200000 entries',
    ],
  ])('refuses %s', refusesArchive);
});

/** Only the three records that end a ZIP64 archive. */
function emptyZip64(entries) {
  const records = Buffer.alloc(4 + 56 + 20 + 22);
  records.write('PK\x03\x04PK\x06\x06', 'latin1');
  records.writeUInt32LE(44, 8);
  for (const at of [28, 36]) records.writeUInt32LE(entries, at);
  records.write('PK\x06\x07\0\0\0\0\x04', 60, 'latin1');
  records.write('PK\x05\x06', 80, 'latin1');
  return records.fill(0xff, 88, 100);
}

onLinux('a client', () => {
  const CONNECT = `
    import { TrustClient } from 'mpai-ptf/client';
    const [url, anchor] = process.argv.slice(1);
    await TrustClient.connect({ url, anchors: [anchor] }).catch(({ code, message }) => console.log(code, message));`;

  test.each([
    ['an endless event', '/v1/revocations/stream', {}, 64 * MIB],
    ['an endless list', '/v1/revocations', {}, 64 * MIB],
    ['a list that announces a terabyte', '/v1/revocations', { 'content-length': 1024 * GIB }, 0],
  ])('refuses %s', async (_, path, headers, mustRead) => {
    const server = createServer(({ url }, response) => {
      if (url !== path) return response.writeHead(404).end();
      response.writeHead(200, headers).write('data: ');
      pipeline(Readable.from(flood()), response).catch(() => {});
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    const { output, readBytes } = await runCapped(
      script(CONNECT, `http://127.0.0.1:${server.address().port}`, ANCHOR),
    );
    expect(output).toMatch(new RegExp(`^LimitExceeded .* the limit of ${64 * MIB} bytes`));
    expect(readBytes).toBeLessThan(mustRead + LITTLE);
  });
});

onLinux('a Controller', () => {
  const controlling = (workflow, code) =>
    runCapped(
      script(
        `import { Authority, Controller, loadWorkflow } from 'mpai-ptf/controller';
        const authority = await Authority.open({ data: null });
        const run = await new Controller({ authority, sandbox: 'insecure-none' }).start(loadWorkflow(process.argv[1]));
        ${code}
        await run.finished.catch(({ code, message }) => console.log(code, message));
        await authority.close();`,
        writeWorkflow(workflow).folder,
      ),
    );

  test("refuses a module's frame of 4 GiB by its prefix", async () => {
    const A = `export default () => {
      writeSync(3, Buffer.from('0102000000000002ffffffff', 'hex'));
      const block = Buffer.alloc(65536);
      for (let tries = 0; tries < 65536; tries++) try { writeSync(3, block); } catch {}
    }`;
    const { output, readBytes } = await controlling(chain({ A }), `await run.write('In', 'go');`);
    expect(output).toMatch(new RegExp(`^LimitExceeded .* the limit of ${64 * MIB} bytes`));
    expect(readBytes).toBeLessThan(LITTLE);
  });

  /** Offers a reader that has stopped more than would fit in memory, for as long as `goesOn` holds. */
  async function accountAfterFlood(Overflow, goesOn) {
    const { output } = await controlling(
      chain({ A: RELAY }, { RecordType: 'uint8[]', Overflow }),
      `await run.parts.pause('A');
      const account = () => run.parts.channels().find(({ name }) => name === '.In > A.In');
      for (let sent = 1; sent <= ${MOST_RESIDENT / MIB} && ${goesOn}; sent++) {
        await run.write('In', Buffer.alloc(${MIB}));
        while (account().admitted < sent) await new Promise((later) => setTimeout(later, 1));
      }
      console.log(JSON.stringify(account()));
      run.abort();`,
    );
    return JSON.parse(output.split('\n')[0]);
  }

  test('has no room for a 17th message in a queue', async () => {
    const account = await accountAfterFlood('Block', `run.probe('input', 'In')`);
    expect(account).toMatchObject({ admitted: 16, pending: 16 });
  });

  long('keeps only 16 in a queue that drops', async () => {
    expect(await accountAfterFlood('DropOldest', true)).toMatchObject({ admitted: 300, pending: 16 });
  });
});
