import { describe, expect, test } from 'vitest';
import { makeFrame } from '../../src/envelope/frame.js';
import { standIn } from '../support/stand-in.js';
import {
  chain,
  echo,
  eventually,
  feed,
  headOf,
  keepIn,
  OPERATOR,
  RELAY,
  refusal,
  startWorkflow,
} from '../support/workflows.js';

const TWO = chain({ A: RELAY, B: RELAY });

/** The run fails for this reason, which is on record against the party, and B was given only `delivered`. */
async function expectRefused({ run, notes, refusals, alive }, code, party, delivered = ['good']) {
  await expect(run.finished).rejects.toEqual(refusal(code, `^the module "${party}"`));
  await expect(run.read('Out')).rejects.toEqual(refusal(code));
  expect(notes('B')).toEqual(delivered);
  expect(await refusals()).toContainEqual(
    expect.objectContaining({
      Actor: 'controller',
      Target: run.instances.get(party),
      Status: 'Failure',
      Reason: expect.stringMatching(`^${code}: `),
    }),
  );
  expect(alive()).toEqual([]);
}

/** The run may fail before the write has returned. */
const send = (run, ...values) => Promise.allSettled(values.map((value) => run.write('In', value)));

function withHead(frame, change) {
  const head = headOf(frame);
  change(head.Security ?? head);
  return makeFrame(frame.kind, frame.route, head, frame.payload);
}

/** Each is given the first three messages, and says what goes on in place of the second and third. */
const TAMPERING = [
  [
    'an altered payload',
    'InvalidMessageHash',
    (_, next) => [{ ...next, payload: Uint8Array.from(next.payload).reverse() }],
  ],
  [
    'an altered Security object',
    'InvalidMessageSignature',
    (_, next) => [withHead(next, (data) => (data.Identity.Issuer = 'urn:other'))],
  ],
  [
    'an unsigned message',
    'UnsignedMessage',
    (_, next) => [withHead(next, (data) => delete data.Integrity.Signature)],
  ],
  [
    'an unencrypted message',
    'UnencryptedMessage',
    (_, next) => [
      { ...withHead(next, (data) => delete data.Encryption), payload: Buffer.from('text in the clear') },
    ],
  ],
  ['a replayed message', 'ReplayedMessage', (first) => [first]],
  ['reordered messages', 'OutOfOrderMessage', (_, next, last) => [last, next]],
  ['a gap', 'OutOfOrderMessage', (_, __, last) => [last]],
  ['a message on an undeclared channel', 'UndeclaredChannel', (_, next) => [{ ...next, route: 1 }]],
];

function tampering(tamper) {
  const seen = [];
  return (frame) => {
    if (frame.kind !== 'message' || seen.push(frame) === 1 || seen.length > 3) return [frame];
    return seen.length === 3 ? tamper(...seen) : [];
  };
}

describe.each([
  ['the Controller', 'A', 'fromModule', 'prose'],
  ['the reader', 'B', 'toModule', 'schema'],
])('%s', (_, party, direction, edition) => {
  const start = (meddler) =>
    startWorkflow(TWO, { suite: { edition }, meddlers: { [party]: { [direction]: meddler } } });

  test('passes untouched messages', async () => {
    const { run, refusals } = await start(tampering((_, ...rest) => rest));
    expect(await feed(run, { In: ['a', 'b', 'c'] })).toEqual({ Out: ['a', 'b', 'c'] });
    expect(await refusals()).toEqual([]);
  });

  test.each(TAMPERING)('refuses %s as %s', async (_, code, tamper) => {
    const started = await start(tampering(tamper));
    expect(await echo(started.run, 'good')).toBe('good');
    await send(started.run, 'second', 'third');
    await expectRefused(started, code, party);
  });

  test.each([
    [
      'an altered',
      'InvalidMessageSignature',
      (wrap) => [withHead(wrap, (head) => (head.Cipher = 'ChaCha20-Poly1305'))],
    ],
    ['a replayed', 'ReplayedMessage', (wrap) => [wrap, wrap]],
    ['a missing', 'OutOfOrderMessage', () => []],
  ])('refuses %s key wrap as %s', async (_, code, tamper) => {
    const started = await start((frame) => (frame.kind === 'key-wrap' ? tamper(frame) : [frame]));
    await send(started.run, 'first');
    await expectRefused(started, code, party, []);
  });
});

test('a stream that is cut off before its signed end does not pass for a whole one', async () => {
  let count = 0;
  const fromModule = (frame) => (frame.kind === 'message' && ++count > 1 ? [] : [frame]);
  const started = await startWorkflow(TWO, { meddlers: { A: { fromModule } } });
  expect(await echo(started.run, 'good')).toBe('good');
  await send(started.run, 'last');
  started.run.end();
  await expectRefused(started, 'ProtocolViolation', 'A');
});

test("the boundary checks the workflow's outputs as any reader does", async () => {
  const { run, refusals } = await startWorkflow(chain(), {
    meddlers: { '': { toModule: tampering(TAMPERING[0][2]) } },
  });
  expect(await echo(run, 'good')).toBe('good');
  await send(run, 'second', 'third');
  await expect(run.read('Out')).rejects.toEqual(refusal('InvalidMessageHash', "^the workflow's boundary"));
  expect(await refusals()).toMatchObject([{ Operation: 'VerifyMessage' }]);
});

describe('a sender that signs what it should not', () => {
  const SHALLOW = chain({ A: RELAY, B: RELAY }, { RecordType: 'string', Depth: 2 });

  async function start(options) {
    const party = standIn('A', options);
    return { party, ...(await startWorkflow(SHALLOW, { wiretap: party.wiretap })) };
  }

  test.each([
    ['another type', 'WrongDataType', 'A', (port) => port.send(port.seal('1', 'int32'))],
    [
      'content that is not of its stated type',
      'WrongDataType',
      'B',
      (port) => port.send(port.seal(Buffer.of(0xff))),
    ],
    [
      'plaintext claimed as ciphertext',
      'DecryptionFailed',
      'B',
      (port) => port.send(port.claimSealed('text in the clear')),
    ],
    [
      'a key for other readers',
      'UndeclaredChannel',
      'A',
      (port) => port.withOptions({ readers: port.everyone }).startEpoch(),
    ],
    [
      'a key for another run',
      'UndeclaredChannel',
      'A',
      (port) => port.withOptions({ stream: { ...port.stream, run: 'other' } }).startEpoch(),
    ],
    [
      'room for a message that it never got',
      'ProtocolViolation',
      'A',
      (port) => port.control({ Type: 'taken', Route: 0, Sequence: 1 }),
    ],
    ['an early end of its work', 'ProtocolViolation', 'A', (port) => port.control({ Type: 'done' })],
    [
      'a reason of its own making',
      'ModuleFailed',
      'A',
      (port) => port.control({ Type: 'failed', Reason: 'Other' }),
    ],
  ])('%s is refused as %s', async (_, code, blamed, misbehave) => {
    const started = await start();
    const port = await started.party.output();
    port.send(port.seal('good'));
    expect(await started.run.read('Out')).toBe('good');
    await misbehave(port);
    await expectRefused(started, code, blamed);
  });

  test('a message past its credit is refused', async () => {
    const { party, run, refusals } = await start();
    const port = await party.output();
    for (const message of ['1', '2', '3'].map((text) => port.seal(text))) port.send(message);
    await expect(run.finished).rejects.toEqual(refusal('LimitExceeded', 'room'));
    expect(await refusals()).toMatchObject([{ Operation: 'VerifyMessage', Target: run.instances.get('A') }]);
  });

  test('a message after its answer to a pause is refused', async () => {
    const started = await start();
    const port = await started.party.output();
    port.send(port.seal('good'));
    expect(await started.run.read('Out')).toBe('good');
    await started.run.pause();
    port.send(port.seal('late'));
    await expectRefused(started, 'InvalidLifecycleState', 'A');
  });

  test.each([
    ['another ID', 'CredentialMismatch', { id: 'someone-else' }],
    ['a role', 'PolicyViolation:NotPermitted', { roles: ['Controller'] }],
    ['a key of another algorithm', 'AlgorithmMismatch', { algorithm: 'PTF-ALGO-SIG-ED25519' }],
    ['the announcement for another run', 'InvalidProof', { run: 'other' }],
    ['a message before the start', 'InvalidLifecycleState', { early: makeFrame('message', 0, {}) }],
  ])('a module that comes with %s is not started: %s', async (_, code, options) => {
    await expect(start(options)).rejects.toEqual(refusal(code, '^the module "A"'));
  });
});

describe("the operator's word", () => {
  test.each([
    ['A', 'Suspended'],
    ['A', 'Terminated'],
    ['B', 'Suspended'],
  ])('nothing passes from A to B once %s is %s', async (party, state) => {
    let instanceId;
    async function fromModule(frame) {
      if (instanceId && frame.kind === 'message')
        await started.authority.issueLifecycle({ instanceId, state }, OPERATOR);
      return [frame];
    }
    const started = await startWorkflow(TWO, { meddlers: { A: { fromModule } } });
    expect(await echo(started.run, 'good')).toBe('good');
    instanceId = started.run.instances.get(party);
    await send(started.run, 'late');
    await expectRefused(started, 'InvalidLifecycleState', party);
    expect((await started.issued(instanceId)).at(-1).state).toBe('Terminated');
  });

  test.each([
    ['its instance', (instanceId) => ({ instanceId })],
    ['its PLC', (_, issued) => ({ credentialId: issued.at(-1).lifecycleCredentialId })],
    ['its Instance Credential', (_, issued) => ({ credentialId: issued[0].instanceCredentialId })],
  ])('revoking %s ends the run, and nothing that a module had queued comes out', async (_, target) => {
    const arrived = [];
    const started = await startWorkflow(TWO, { meddlers: { '': { toModule: keepIn(arrived) } } });
    const { run, authority, issued } = started;
    await send(run, 'first', 'queued');
    await eventually(() => expect(arrived.filter(({ kind }) => kind === 'message')).toHaveLength(2));
    expect(await run.read('Out')).toBe('first');
    const id = run.instances.get('B');
    await authority.revoke(target(id, await issued(id)), OPERATOR);
    await expect(run.read('Out')).rejects.toEqual(refusal('RevokedCredential'));
    await expectRefused(started, 'RevokedCredential', 'B', ['first', 'queued']);
  });

  test('a pause and a resume do not lift a suspension', async () => {
    const { run, authority } = await startWorkflow(TWO);
    await authority.issueLifecycle({ instanceId: run.instances.get('A'), state: 'Suspended' }, OPERATOR);
    await expect(run.pause()).rejects.toEqual(refusal('ForbiddenTransition', '^the module "A"'));
    await expect(run.resume()).rejects.toEqual(refusal('ForbiddenTransition'));
  });
});
