import { createServer } from 'node:http';
import { join } from 'node:path';
import { connectAsync } from 'mqtt';
import { describe, expect, onTestFinished, test } from 'vitest';
import { loadWorkflow } from '../../src/controller/index.js';
import { writeShow } from '../aim/puppet.js';
import { codeBlocks } from '../support/docs.js';
import { EXAMPLE, ptf, ROOT, servePtf, tempFolder } from '../support/index.js';
import { PROTOCOLS } from '../support/links.js';
import { listen } from '../support/live.js';
import { protocolsOf, twoControllers } from '../support/peers.js';
import {
  accountOf,
  eventually,
  expectAccounted,
  feed,
  keepIn,
  redactDirectly,
  SAMPLE,
  SAMPLE_FILE,
} from '../support/workflows.js';

const workflow = loadWorkflow(EXAMPLE);
/** Many passages, so that a stream can be interrupted. */
const LONG = SAMPLE.repeat(2000);
const { Redacted, Report } = redactDirectly(LONG);
const RESULT = { Redacted: [Redacted], Report: [Report] };
const BACK = 'Redact.RedactedPassage > Report.RedactedPassage';

/** The example, in its sandbox, with its middle module under a Controller of another authority. */
async function split(scheme, options) {
  const frames = [];
  const meddlers = { Split: { fromModule: keepIn(frames) }, Report: { toModule: keepIn(frames) } };
  const pair = await twoControllers({
    scheme,
    ...options,
    near: { sandbox: 'bubblewrap', meddlers },
    far: { sandbox: 'bubblewrap', hosts: [workflow] },
  });
  const start = () => pair.near.start(workflow, { destinations: { Redact: pair.address } });
  return { ...pair, frames, start };
}

const isMidStream = (run) => accountOf(run, BACK).admitted < Math.floor(LONG.length / 2 ** 16);

describe.each(['https', 'wss', 'mqtt', 'coap'])('the example, split over %s', (scheme) => {
  test('gives the same output, also when the link is cut mid-stream', async () => {
    const { start, relay, frames, near } = await split(scheme, { relayed: {} });
    const run = await start();
    const output = feed(run, { Text: [LONG] });
    for (const bytes of [300_000, 600_000]) {
      const connections = relay.connections();
      await relay.cutAfter(bytes);
      expect(isMidStream(run)).toBe(true);
      relay.mend();
      await eventually(() => expect(relay.connections()).toBeGreaterThan(connections));
    }
    expect(await output).toEqual(RESULT);
    expect(protocolsOf(frames)).toEqual([PROTOCOLS[scheme]]);
    await expectAccounted({ run, authority: near.authority });
  });

  test('passes nothing more of a module that its own side has revoked', async () => {
    const { start, far } = await split(scheme);
    const run = await start();
    await run.parts.pause('Report');
    await run.write('Text', SAMPLE);
    await eventually(() => expect(accountOf(run, BACK).pending).toBe(1));
    await far.revoke(run.instances.get('Redact'));
    await expect(run.finished).rejects.toMatchObject({ code: 'RevokedCredential' });
    expect(accountOf(run, BACK)).toMatchObject({ delivered: 0, pending: 0 });
  });
});

test('the output is the same when the broker is restarted mid-stream', async () => {
  const { start, broker, relay } = await split('mqtt', { relayed: {} });
  const run = await start();
  const output = feed(run, { Text: [LONG] });
  await relay.cutAfter(500_000);
  await broker.restart();
  expect(isMidStream(run)).toBe(true);
  relay.mend();
  expect(await output).toEqual(RESULT);
});

test('a subscriber to everything on the broker sees no plaintext', async () => {
  const { start, broker } = await split('mqtt');
  const seen = [];
  const spy = await connectAsync(broker.url, { protocolVersion: 5 });
  onTestFinished(() => spy.endAsync(true));
  spy.on('message', (topic, payload) => seen.push(Buffer.from(topic), payload));
  await spy.subscribeAsync('#', { qos: 1 });
  const run = await start();
  expect(await feed(run, { Text: [LONG] })).toEqual(RESULT);

  await eventually(() => expect(Buffer.concat(seen).length).toBeGreaterThan(LONG.length + Redacted.length));
  const all = Buffer.concat(seen);
  const pieces = [SAMPLE, Redacted.slice(0, 600)].flatMap((text) => text.match(/.{12}/gs));
  const telling = [...pieces, run.id, 'Redact', 'AIF-SEC', 'PTF-'].filter((text) => text.length > 5);
  expect(telling.filter((text) => all.includes(text))).toEqual([]);
});

test('a hosted module is confined by its host, which records its attempt on the network', async () => {
  const { url } = await listen(createServer());
  const code = `export default ({ In }) => fetch(In).then(() => ({ Out: 'reached' }), () => ({ Out: 'refused' }))`;
  const show = { inputs: ['In'], outputs: ['Out'], lines: ['.In > A.In', 'A.Out > .Out'] };
  const nosy = loadWorkflow(
    writeShow({ ...show, modules: { A: { inputs: ['In'], outputs: ['Out'], code } } }),
  );
  const { near, far, address } = await twoControllers({
    near: { network: ['*'] },
    far: { sandbox: 'bubblewrap', hosts: [nosy] },
  });
  const run = await near.start(nosy, { destinations: { A: address } });
  expect(await feed(run, { In: [url] })).toEqual({ Out: ['refused'] });
  await eventually(async () => expect(await far.refusals('ConfineModule')).toEqual(['SandboxViolation']));
});

test('a module that does without the library can be hosted', async () => {
  const shout = loadWorkflow(join(ROOT, 'docs/examples/shout'));
  const { near, address } = await twoControllers({ far: { sandbox: 'bubblewrap', hosts: [shout] } });
  const run = await near.start(shout, { destinations: { [shout.modules[0].name]: address } });
  expect(await feed(run, { Text: ['far', 'away'] })).toEqual({ Loud: ['FAR', 'AWAY'] });
});

test("the manual's two commands run a module under the service", async () => {
  const [serve, run] = codeBlocks('docs/remote.md', 'sh')[0]
    .replace('\\\n', '')
    .trim()
    .split('\n')
    .map((line) => line.replace(/^npx ptf | +#.*$/g, '').split(/ +/));
  const data = tempFolder();
  // Only the ports and the data folder differ.
  const service = await servePtf(
    [...serve.slice(1).map((word) => word.replace(':7471', ':0')), '--data', data],
    { cwd: ROOT },
  );
  const [, address] = await eventually(
    () => /"taking links","address":"(.+?)"/.exec(service.logged()) ?? expect.fail(),
  );
  const words = run.map((word) => word.replace('ws://127.0.0.1:7471', address).replace('ptf-data', data));
  const [remote, local] = await Promise.all([
    ptf(words, { cwd: ROOT }),
    ptf(['run', EXAMPLE, '--input', `Text=${SAMPLE_FILE}`]),
  ]);
  expect(remote).toEqual(local);
  expect(remote.stdout).toContain('[IBAN]');
  expect((await ptf(['audit', 'list', '--data', data, '--operation', 'HostModule'])).stdout).toContain(
    '/Redact/',
  );
});
