import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { checkAttestationToken, readPublicKey } from '../../src/index.js';
import { Verifier } from '../../src/verify/index.js';
import { openStage, RELAY } from '../aim/puppet.js';
import { ADMIN, refuses } from '../support/authority.js';
import { echo, eventually, headOf, range } from '../support/workflows.js';

const NOT_PERMITTED = 'PolicyViolation:NotPermitted';
const ALONE = { modules: { A: {} } };
const BESIDE_RELAY = {
  modules: { A: {}, B: RELAY },
  inputs: ['In'],
  outputs: ['Out'],
  lines: ['.In > B.In', 'B.Out > .Out'],
};
const at = (module, port) => ({ module, port });
const reasons = (records) => records.map(({ Operation, Reason }) => `${Operation} ${Reason}`);

/** Calls a method of a module's API by its path. */
const callerOf =
  (ask, module) =>
  (path, ...args) =>
    ask(module, ({ api }, [group, method], ...rest) => api[group][method](...rest), path.split('.'), ...args);

test.each(['the User Agent', 'a module'])(
  '%s pauses, resumes, stops, starts and registers a module',
  async (who) => {
    const { start, permit, authority } = await openStage();
    await permit('A', 'ControlModule');
    const { run, ask } = await start(BESIDE_RELAY);
    const act = async (verb, name = 'B') =>
      who === 'a module' ? callerOf(ask, 'A')(`modules.${verb}`, name) : run.parts[verb](name);
    const first = run.instances.get('B');
    expect(await act('status')).toBe('ALIVE');
    await refuses(act('status', 'C'), 'NotFound');
    await refuses(act('stop', ''), 'NotFound');

    await act('pause');
    await refuses(authority.checkInstance(first), 'InvalidLifecycleState');
    await run.write('In', 'held');
    await run.pause();
    await run.resume();
    await refuses(authority.checkInstance(first), 'InvalidLifecycleState');
    expect(run.probe('output', 'Out')).toBe(false);
    await act('resume');
    expect(await run.read('Out')).toBe('held');

    await act('stop');
    expect(await act('status')).toBe('DEAD');
    await refuses(act('pause'), 'InvalidLifecycleState');
    await act('start');
    expect(run.instances.get('B')).not.toBe(first);
    expect([await act('status'), await echo(run, 'again')]).toEqual(['ALIVE', 'again']);

    await act('deregister');
    expect(await run.read('Out')).toBeUndefined();
    await refuses(act('start'), 'ForbiddenTransition', 'deregistered');
    await act('register');
    await act('start');
    expect(await act('status')).toBe('ALIVE');
    await run.stop();
    expect([run.state, run.parts.status('A')]).toEqual(['Terminated', 'DEAD']);
  },
);

test('without a policy a module changes nothing, and each attempt is audited', async () => {
  const { start, permit, refusals } = await openStage();
  await permit('B', 'ControlModule');
  await permit('A', 'SomethingElse');
  const { run, ask } = await start(BESIDE_RELAY);
  const attempts = [
    ...['start', 'pause', 'resume', 'stop', 'register', 'deregister'].map((verb) => [
      `${verb}Module`,
      `modules.${verb}`,
      'B',
    ]),
    ['createChannel', 'channels.create', 'c', at('A', 'Said'), at('B', 'In')],
    ['destroyChannel', 'channels.destroy', '.In > B.In'],
    ['setResource', 'resources.set', 'global', 'Memory', { maximum: '1 GB' }],
    ['setResource', 'resources.set', 'workflow', 'Memory', { maximum: '1 GB' }],
    ['updateModel', 'models.update', 'm', 'store:p/m'],
  ];
  for (const [, ...call] of attempts) await refuses(callerOf(ask, 'A')(...call), NOT_PERMITTED);
  expect(reasons(await refusals())).toEqual(attempts.map(([method]) => `Call:${method} ${NOT_PERMITTED}`));
  expect(await echo(run, 'untouched')).toBe('untouched');
});

test('a channel made at run time carries messages until it is destroyed', async () => {
  const { start, permit, records } = await openStage();
  await permit('A', 'ChangeChannel');
  const { run, ask } = await start({ modules: { A: { outputs: ['Out'] }, B: { optional: ['In'] } } });
  const [a, b] = [callerOf(ask, 'A'), callerOf(ask, 'B')];
  const ends = [at('A', 'Out'), at('B', 'In')];
  await a('ports.write', 'Out', 'nobody reads this');
  await a('channels.create', 'c', ...ends);
  await refuses(a('channels.create', 'c', ...ends), 'IdentifierTaken');
  await refuses(a('channels.create', 'd', at('A', 'Nope'), ends[1]), 'NotFound');
  await a('ports.write', 'Out', 'one');
  await a('channels.destroy', 'c');
  await refuses(a('channels.destroy', 'c'), 'NotFound');
  await a('ports.write', 'Out', 'nor this');
  await run.parts.createChannel('c', ...ends);
  await a('ports.write', 'Out', 'two');
  await run.parts.destroyChannel('c');
  expect([await b('ports.read', 'In'), await b('ports.read', 'In')]).toEqual(['one', 'two']);
  await run.stop();
  expect(run.parts.channels().filter(({ name }) => name === 'c')).toMatchObject(
    range(2).map(() => ({ admitted: 1, delivered: 1, pending: 0 })),
  );
  expect((await records('CreateChannel')).map(({ Details }) => Details)).toEqual(
    range(2).map(() => ({ channel: 'c', from: 'A.Out', to: 'B.In' })),
  );
  expect(await records('DestroyChannel')).toHaveLength(2);
});

test('the User Agent can use a channel from the boundary as soon as it has made it', async () => {
  const { run } = await (await openStage()).start(BESIDE_RELAY);
  await run.parts.destroyChannel('.In > B.In');
  await refuses(run.write('In', 'early'), 'UndeclaredChannel');
  await run.parts.createChannel('again', at('', 'In'), at('B', 'In'));
  expect(await echo(run, 'at once')).toBe('at once');
});

test('ports are read, written, selected, probed, counted and reset, and a wait can be given up', async () => {
  const { run, ask } = await (await openStage()).start({
    modules: { A: { inputs: ['X', 'Y'], outputs: ['Out'] } },
    inputs: ['X', 'Y'],
    outputs: ['Out'],
    lines: ['.X > A.X', '.Y > A.Y', 'A.Out > .Out'],
  });
  const a = callerOf(ask, 'A');
  const giveUp = (method, ...args) =>
    ask(
      'A',
      ({ api }, name, ...rest) => {
        const wait = new AbortController();
        setImmediate(() => wait.abort());
        return api.ports[name](...rest, { signal: wait.signal });
      },
      method,
      ...args,
    );
  expect([await a('ports.probe', 'input', 'X'), await a('ports.probe', 'output', 'Out')]).toEqual([
    false,
    true,
  ]);
  await refuses(giveUp('read', 'X'), 'AbortError');
  await refuses(giveUp('select', ['X', 'Y']), 'AbortError');
  await refuses(a('ports.read', 'Out'), 'UndeclaredChannel');
  await refuses(a('ports.write', 'Out', 7), 'WrongDataType');
  await refuses(a('ports.countPending', 'input', 'Z'), 'NotFound');
  await refuses(a('ports.probe', 'sideways', 'Out'), 'InvalidArgument');

  for (const value of ['é', 'b', 'c']) await run.write('Y', value);
  expect([await a('ports.select', ['X', 'Y']), await a('ports.probe', 'input', 'Y')]).toEqual(['Y', true]);
  expect([
    await a('ports.countPending', 'input', 'Y'),
    run.parts.countPending(at('A', 'Y'), 'input'),
  ]).toEqual([3, 3]);
  const passedOn = await ask('A', async ({ api }) => {
    const message = await api.ports.readMessage('Y');
    await api.ports.write('Out', message.copy());
    return [message.dataType, message.bitLength, await api.ports.countPending('input', 'Y')];
  });
  expect(passedOn).toEqual(['string', 16, 2]);
  expect([await run.select(['Out']), run.probe('output', 'Out'), await run.read('Out')]).toEqual([
    'Out',
    true,
    'é',
  ]);
  await a('ports.reset', 'input', 'Y');
  expect([await a('ports.probe', 'input', 'Y'), await a('ports.countPending', 'input', 'Y')]).toEqual([
    false,
    0,
  ]);
  await run.write('Y', 'after');
  expect(await a('ports.read', 'Y')).toBe('after');

  for (const index of range(16)) await a('ports.write', 'Out', `${index}`);
  expect([await a('ports.probe', 'output', 'Out'), await a('ports.countPending', 'output', 'Out')]).toEqual([
    false,
    16,
  ]);
  await refuses(giveUp('write', 'Out', 'never sent'), 'AbortError');
  await a('ports.reset', 'output', 'Out');
  await a('ports.write', 'Out', 'last');
  await eventually(() => expect(run.parts.countPending(at('A', 'Out'), 'output')).toBe(1));
  expect(await run.read('Out')).toBe('last');

  await run.write('X', 'dropped');
  await a('ports.select', ['X']);
  run.parts.resetPort(at('A', 'X'), 'input');
  expect(await a('ports.probe', 'input', 'X')).toBe(false);
  await run.stop();
  expect(
    run.parts
      .channels()
      .slice(0, 3)
      .map(({ dropped }) => dropped),
  ).toEqual([{ Reset: 1 }, { Reset: 2 }, { Reset: 16 }]);
});

test('a signal ends the wait for a lifecycle call, and one that has aborted prevents the call', async () => {
  const { start, permit } = await openStage();
  await permit('A', 'ControlModule');
  const aborted = { signal: AbortSignal.abort() };
  await expect(start(ALONE, aborted)).rejects.toBe(aborted.signal.reason);
  const starting = new AbortController();
  const givenUp = start(ALONE, starting);
  starting.abort();
  await expect(givenUp).rejects.toBe(starting.signal.reason);

  const { run, ask } = await start(BESIDE_RELAY);
  for (const call of [
    run.pause(aborted),
    run.stop(aborted),
    run.exchange({}, aborted),
    run.parts.stop('B', aborted),
    run.sharedStorage().put('name', Uint8Array.of(1), aborted),
  ])
    await expect(call).rejects.toBe(aborted.signal.reason);
  await refuses(
    ask('A', ({ api }) => api.modules.stop('B', { signal: AbortSignal.abort() })),
    'AbortError',
  );
  await refuses(
    ask('A', ({ api }) => api.sharedStorage.put('name', Uint8Array.of(1), { signal: AbortSignal.abort() })),
    'AbortError',
  );
  expect(await run.sharedStorage().list()).toEqual([]);
  expect(await echo(run, 'untouched')).toBe('untouched');

  const outcomes = await ask('A', async ({ api }) => {
    const wait = new AbortController();
    const calls = [api.modules.pause('B', wait), api.modules.stop('B', wait)];
    setImmediate(() => wait.abort());
    const names = await Promise.all(calls.map((call) => call.catch(({ name }) => name)));
    return [names[1], await api.modules.status('B')];
  });
  expect(outcomes).toEqual(['AbortError', 'ALIVE']);
  const wait = new AbortController();
  const resuming = run.parts.resume('B', wait);
  wait.abort();
  await expect(resuming).rejects.toBe(wait.signal.reason);
  expect(await echo(run, 'resumed')).toBe('resumed');
});

test.each([
  [
    'pause',
    'garbled',
    'ProtocolViolation',
    (frame) => [{ ...frame, head: Buffer.from('{"Type":"x"}') }],
    (run) => run.pause(),
  ],
  [
    'stop',
    'garbled',
    'ProtocolViolation',
    (frame) => [{ ...frame, head: Buffer.from('{"Type":"x"}') }],
    (run) => run.parts.stop('A').then(() => run.finished),
  ],
  ['pause', 'lost', 'Timeout', () => [], (run) => run.parts.pause('A')],
])('a %s message that is %s ends the workflow', async (type, _, reason, disturb, send) => {
  const toModule = (frame) =>
    frame.kind === 'control' && headOf(frame).Type === type ? disturb(frame) : [frame];
  const { start, refusals } = await openStage({
    meddlers: { A: { toModule } },
    ...(reason === 'Timeout' && { hangMs: 1000 }),
  });
  const { run } = await start(ALONE);
  await refuses(send(run), reason);
  expect([run.state, run.parts.status('A')]).toEqual(['Failed', 'DEAD']);
  expect(await refusals()).toMatchObject([{ Reason: reason, Target: run.instances.get('A') }]);
});

test('under StopAIM, a garbled lifecycle message ends only its module', async () => {
  const toModule = (frame) => [
    headOf(frame).Type === 'pause' ? { ...frame, head: Buffer.from('{}') } : frame,
  ];
  const { start, refusals } = await openStage({ meddlers: { A: { toModule } } });
  const { run } = await start({ ...BESIDE_RELAY, OnDegraded: 'StopAIM' });
  await run.parts.pause('A');
  expect([run.parts.status('A'), await echo(run, 'on')]).toEqual(['DEAD', 'on']);
  await run.stop();
  expect(await refusals()).toMatchObject([{ Reason: 'ProtocolViolation', Target: run.instances.get('A') }]);
});

test('events reach the run that raised them and the User Agent; resources are read and set', async () => {
  const { start, controller, permit } = await openStage();
  const [one, two] = await Promise.all([start(ALONE), start(ALONE)]);
  const a = callerOf(one.ask, 'A');
  const listen = ({ api, kept }) => {
    kept.heard = 0;
    return api.events.on('alarm', () => kept.heard++);
  };
  const heard = () => Promise.all([one, two].map(({ ask }) => ask('A', ({ kept }) => kept.heard)));
  await refuses(one.ask('A', listen), 'NotFound');
  await refuses(a('events.raise', 'alarm'), 'NotFound');
  controller.events.declare('alarm');
  await refuses(a('events.on', 'alarm', 'no function'), 'InvalidArgument');
  const sources = [];
  const off = controller.events.on('alarm', (from) => sources.push(from));
  for (const { ask } of [one, two]) await ask('A', listen);
  await a('events.raise', 'alarm');
  expect([await heard(), sources]).toEqual([[1, 0], [{ run: one.run.id, module: 'A' }]]);
  off();
  controller.events.raise('alarm');
  expect([await heard(), sources.length]).toEqual([[2, 1], 1]);

  await refuses(a('resources.get', 'global', 'Memory'), 'NotFound');
  await refuses(a('resources.get', 'galactic', 'Memory'), 'InvalidArgument');
  controller.resources.set('Memory', { minimum: '1 MB', maximum: '2 GB' });
  expect(await a('resources.get', 'global', 'Memory')).toEqual({ minimum: '1 MB', maximum: '2 GB' });
  await permit('A', 'SetWorkflowResource');
  await a('resources.set', 'workflow', 'Memory', { maximum: '1 GB' });
  await refuses(a('resources.set', 'workflow', 'Memory', { maximum: 'plenty' }), 'MalformedMetadata');
  await refuses(a('resources.set', 'global', 'Memory', { maximum: '1 GB' }), NOT_PERMITTED);
  expect(one.run.resources.get('Memory')).toEqual({ maximum: '1 GB' });
  expect(() => two.run.resources.get('Memory')).toThrow('no allocation');
  await permit('A', 'SetGlobalResource');
  await a('resources.set', 'global', 'Memory', { maximum: '1 MB' });
  await refuses(
    start({ modules: { A: { ResourcePolicies: [{ Name: 'Memory', Minimum: '64 MB' }] } } }),
    'ResourceExceeded',
  );
});

test('storage outlasts a run, and is kept apart by module, tenant and package', async () => {
  const { start, publish } = await openStage();
  await Promise.all([publish({ modules: { A: {}, B: {} } }, 'first'), publish(ALONE, 'second')]);
  const { run, ask } = await start('first', { tenant: 'ann' });
  await ask('A', async ({ api }) => {
    await api.storage.put('own', Buffer.from('of A'), { writeOnce: true });
    await api.sharedStorage.put('common', Buffer.from('of all'));
    await (await api.security()).storage.init('secret', Buffer.from('hidden'));
  });
  const view = async ({ api, text }) => {
    const security = await api.security();
    const areas = [api.storage.get('own'), api.sharedStorage.get('common'), security.storage.read('secret')];
    return Promise.all(areas.map((area) => area.then(text, ({ code }) => code)));
  };
  expect(await ask('B', view)).toEqual(['NotFound', 'of all', 'NotFound']);
  const a = callerOf(ask, 'A');
  await refuses(a('storage.delete', 'own'), 'NotAuthorised');
  await refuses(a('storage.put', 'text', 'not bytes'), 'InvalidArgument');
  await refuses(a('storage.put', 'nothing'), 'InvalidArgument');
  expect(await a('storage.list')).toEqual(['own']);
  expect(await a('sharedStorage.info', 'common')).toMatchObject({ size: 6, author: run.instances.get('A') });
  expect(`${Buffer.from(await run.moduleStorage('A').get('own'))}`).toBe('of A');
  await run.sharedStorage().put('gift', Buffer.from('x'));
  await a('sharedStorage.delete', 'gift');
  expect(await run.sharedStorage().list()).toEqual(['common']);
  await run.stop();

  const later = [
    ['first', 'ann'],
    ['first', 'bob'],
    ['second', 'ann'],
  ];
  const views = later.map(async ([name, tenant]) => (await start(name, { tenant })).ask('A', view));
  const nothing = range(3).map(() => 'NotFound');
  expect(await Promise.all(views)).toEqual([['of A', 'of all', 'hidden'], nothing, nothing]);
});

test("a module's attestation token holds under its run's key, and no other", async () => {
  const { start, evidence, authority } = await openStage();
  const [{ run, ask }, other] = await Promise.all([start(ALONE), start(ALONE)]);
  const challenge = randomBytes(32);
  const attest = async ({ api }, bytes) => [
    ...(await (await api.security()).attestation.token(Buffer.from(bytes))),
  ];
  const token = Buffer.from(await ask('A', attest, [...challenge]));
  const [key, otherKey] = await Promise.all(
    [run, other.run].map(async (each) => readPublicKey((await each.runKey()).PublicKey)),
  );
  const claims = checkAttestationToken(token, key, challenge);
  const [code] = await evidence(claims.party, 'AIF-EVID-CODE-HASH');
  expect(claims.party).toBe(run.instances.get('A'));
  expect(JSON.parse(claims.evidence).EvidenceItems).toMatchObject([
    { Type: 'AIF-EVID-CODE-HASH', HashValue: code.toString('hex').toUpperCase() },
    { Type: 'AIF-EVID-ENVIRONMENT' },
  ]);
  await refuses((async () => checkAttestationToken(token, otherKey, challenge))(), 'InvalidSignature');
  await refuses((async () => checkAttestationToken(token, key, randomBytes(32)))(), 'InvalidChallenge');
  await refuses(ask('A', attest, [1]), 'InvalidArgument');

  const verifier = new Verifier({
    anchors: (await authority.anchors.list()).anchors,
    revocations: 'skip-revocation-check',
  });
  const statement = await run.runKey();
  expect(verifier.verifyAnyObject(statement)).toMatchObject({ type: 'RunKey', run: run.id });
  expect(verifier.verifyAnyObject({ ...statement, Run: other.run.id }).reason).toBe('InvalidSignature');
});

test('a package whose publisher is no longer trusted does not start, and that is audited', async () => {
  const { start, publish, store, refusals } = await openStage();
  await publish(ALONE, 'p');
  await store.publishers.distrust('acme', ADMIN);
  await refuses(start('p'), 'UntrustedPublisher');
  await refuses(start('q'), 'NotFound');
  expect(await refusals()).toMatchObject([
    { Actor: 'controller', Operation: 'CheckOutPackage', Target: 'p', Reason: 'UntrustedPublisher' },
  ]);
});

test("a package's instances go by its name, and not by the one that its workflow gives itself", async () => {
  const { start, publish } = await openStage();
  await publish(ALONE, 'Packed');
  const [packed, plain] = await Promise.all([start('Packed'), start(ALONE)]);
  expect(packed.run.workflow.name).toBe(plain.run.workflow.name);
  expect(packed.run.instances.get('A')).toBe(`store:packed/A/${packed.run.id}`);
  expect(plain.run.instances.get('A')).toBe(`${plain.run.workflow.name}/A/${plain.run.id}`);
});
