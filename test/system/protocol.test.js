import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeFrame } from '../../src/envelope/frame.js';
import { folderOf, named } from '../metadata/files.js';
import { ROOT } from '../support/index.js';
import { eventually, feed, headOf, keepIn, openController, range, refusal } from '../support/workflows.js';

const SHOUT = join(ROOT, 'docs/examples/shout');

async function start(folder, { toModule, ...options } = {}) {
  const meddlers = { Shout: { toModule } };
  return (await openController({ sandbox: 'bubblewrap', meddlers, ...options })).start(folder);
}

/** The example inside a composite, with more members for that and for the example's input. */
function inComposite(members, input = {}) {
  const lines = ['.Text > Shout.Text', 'Shout.Loud > .Loud'];
  const top = named('Top', { Text: 'string' }, { Loud: 'string' }, { Shout: 'Shout' }, lines);
  const folder = folderOf({ 'top.json': { ...top, ...members } });
  cpSync(SHOUT, join(folder, 'shout'), { recursive: true });
  const aim = JSON.parse(readFileSync(join(SHOUT, 'aim.json')));
  Object.assign(aim.Ports[0], input);
  writeFileSync(join(folder, 'shout/aim.json'), JSON.stringify(aim));
  return folder;
}

test("the example imports only Node's modules and its own files", () => {
  const code = readdirSync(SHOUT).map((file) => readFileSync(join(SHOUT, file), 'utf8'));
  const imports = [...code.join('\n').matchAll(/(?:from|import) '(.+)'/g)].map(([, name]) => name);
  expect(imports).toContain('node:crypto');
  expect(imports.filter((name) => !/^(node:\w+|\.\/\w+\.js)$/.test(name))).toEqual([]);
});

test('it answers in order, past its credit, across key changes and a pause', async () => {
  const run = await start(SHOUT, { epochMessages: 7 });
  await run.pause();
  await run.resume();
  const Text = ['', 'größe 😀', 'long '.repeat(100_000), ...range(40).map((index) => `text ${index}`)];
  expect(await feed(run, { Text })).toEqual({ Loud: Text.map((text) => text.toUpperCase()) });
  await run.finished;
});

test('it runs in rounds', async () => {
  const run = await start(inComposite({ Execution: 'Exchange' }));
  expect(await run.exchange({ Text: 'one' })).toEqual({ Loud: 'ONE' });
  expect(await run.exchange({ Text: 'two' })).toEqual({ Loud: 'TWO' });
  await run.stop();
});

test('it leaves when it is stopped, and its successor takes over', async () => {
  const run = await start(SHOUT);
  await run.write('Text', 'one');
  expect(await run.read('Loud')).toBe('ONE');
  await run.parts.stop('Shout');
  await run.parts.start('Shout');
  expect(await feed(run, { Text: ['two'] })).toEqual({ Loud: ['TWO'] });
});

/** Three of four messages overflow while the example is paused, and a notice says so. */
async function overflow(toModule) {
  const folder = inComposite({}, { Depth: 1, Overflow: 'DropOldest' });
  const frames = [];
  const { start } = await openController({
    sandbox: 'bubblewrap',
    epochMessages: 2,
    meddlers: { Shout: { toModule }, '': { fromModule: keepIn(frames) } },
  });
  const run = await start(folder);
  await run.parts.pause('Shout');
  for (const text of ['a', 'b', 'c', 'd']) await run.write('Text', text);
  await eventually(() => expect(frames.filter(({ kind }) => kind === 'message')).toHaveLength(4));
  await run.parts.resume('Shout');
  return feed(run);
}

function withHead(frame, change) {
  const head = headOf(frame);
  change(head);
  return [makeFrame(frame.kind, frame.route, head, frame.payload)];
}

test('it passes over a gap only if the Controller has signed it', async () => {
  const onNotice = (meddle) => (frame) => (frame.kind === 'notice' ? meddle(frame) : [frame]);
  expect(await overflow()).toEqual({ Loud: ['D'] });
  await expect(overflow(onNotice(() => []))).rejects.toEqual(refusal('OutOfOrderMessage'));
  const forge = (frame) => withHead(frame, (notice) => (notice.Cause = 'MaxAge'));
  await expect(overflow(onNotice(forge))).rejects.toEqual(refusal('InvalidMessageSignature'));
});

test('it drops what the Controller recalls', async () => {
  // Without credit, its input stays in its queue until the notice has come.
  const held = [];
  let recalled = false;
  const toModule = (frame) => {
    recalled ||= frame.kind === 'notice';
    if (recalled) return [frame, ...held.splice(0)];
    if (headOf(frame).Type !== 'credit') return [frame];
    held.push(frame);
    return [];
  };
  const run = await start(SHOUT, { toModule });
  const port = [{ module: 'Shout', port: 'Text' }, 'input'];
  await run.write('Text', 'one');
  await eventually(() => expect(run.parts.countPending(...port)).toBe(1));
  await run.parts.resetPort(...port);
  expect(await feed(run, { Text: ['two'] })).toEqual({ Loud: ['TWO'] });
  expect(run.parts.channels()[0]).toMatchObject({ admitted: 2, delivered: 1, dropped: { Reset: 1 } });
});

const inPeer = (change) => (frame) => withHead(frame, ({ Wiring }) => Wiring?.Peers.forEach(change));

test.each([
  ['InvalidMessageHash', 'message', (frame) => [{ ...frame, payload: Buffer.from(frame.payload).reverse() }]],
  [
    'InvalidMessageSignature',
    'message',
    (frame) => withHead(frame, (head) => (head.Header = 'AIF-SEC-V3.1')),
  ],
  ['InvalidMessageSignature', 'key-wrap', (frame) => withHead(frame, (wrap) => wrap.Readers.pop())],
  ['ReplayedMessage', 'message', (frame) => [frame, frame]],
  ['UndeclaredChannel', 'message', (frame) => [{ ...frame, route: 9 }]],
  ['InvalidProof', 'control', inPeer(({ Announcement }) => (Announcement.AgreementKey.x = 'AAAA'))],
  ['InvalidCIISignature', 'control', inPeer(({ CII }) => (CII.CryptographicInstanceID = 'other'))],
  [
    'InvalidLifecycleCredentialSignature',
    'control',
    inPeer(({ LifecycleCredential }) => (LifecycleCredential.LifecycleState = 'Suspended')),
  ],
])('it refuses with %s when a %s frame is altered on its way in', async (code, kind, meddle) => {
  const toModule = (frame) => (frame.kind === kind ? meddle(frame) : [frame]);
  const outcome = start(SHOUT, { toModule }).then((run) => feed(run, { Text: ['one'] }));
  await expect(outcome).rejects.toEqual(refusal(code, '"Shout".*it refused'));
});

test('it refuses a suite that it lacks', async () => {
  await expect(start(SHOUT, { suite: { cipher: 'ChaCha20-Poly1305' } })).rejects.toEqual(
    refusal('UnsupportedAlgorithm'),
  );
});
