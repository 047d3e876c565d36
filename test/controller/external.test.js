import { describe, expect, test } from 'vitest';
import { loadWorkflow } from '../../src/controller/index.js';
import { sha256Hex } from '../../src/crypto/hash.js';
import { MINUTE } from '../../src/encoding/time.js';
import { protocolsOf, twoControllers } from '../support/peers.js';
import {
  eventually,
  expectAccounted,
  keepIn,
  RELAY,
  range,
  refusal,
  writeWorkflow,
} from '../support/workflows.js';

const REMOTE = { RecordType: 'string', IsRemote: true };
const TEXTS = range(40).map(String);

/** Runs the functions that it is sent. */
const AGENT = `export default { async main(api) {
  for (let order; (order = await api.ports.read('Do')) !== undefined; ) {
    const { code, args } = JSON.parse(order);
    const said = await (async () => ({ value: await eval(code)(api.external, ...args) }))().catch(({ code, message }) => ({ error: { code, message } }));
    await api.ports.write('Said', JSON.stringify(said));
  }
} }`;

/** `Relay` reads what guests write, and writes what they read. `Closed` has no remote port. */
const swarm = (name = 'Top') => ({
  name,
  inputs: { Do: 'string', In: REMOTE },
  outputs: { Said: 'string', Out: REMOTE },
  modules: {
    Agent: { inputs: { Do: 'string' }, outputs: { Said: 'string' }, code: AGENT },
    Relay: { inputs: { In: REMOTE }, outputs: { Out: REMOTE }, code: RELAY },
    Closed: { inputs: { In: 'string' }, outputs: { Out: 'string' }, code: RELAY },
  },
  lines: ['.Do > Agent.Do', 'Agent.Said > .Said', '.In > Closed.In', 'Closed.Out > .Out'],
  members: { OnDegraded: 'StopAIM' },
});

/** The agent of `ours` reaches for `theirs`. */
async function twoRuns({ permitted = ['near', 'far'], ...options } = {}) {
  const written = writeWorkflow(swarm());
  const workflow = loadWorkflow(written.folder);
  const pair = await twoControllers(options);
  for (const side of permitted) await pair[side].bind('Top/Agent/*', 'Operation', 'JoinExternal');
  const [ours, theirs] = await Promise.all([pair.near.start(workflow), pair.far.start(workflow)]);
  async function ask(code, ...args) {
    await ours.write('Do', JSON.stringify({ code: `(${code})`, args }));
    const { value, error } = JSON.parse(await ours.read('Said'));
    if (error) throw error;
    return value;
  }
  const at = (module, port) => ({ run: `${theirs.id}@0`, module, port });
  const write = (port, texts) =>
    ask(
      async (external, to, all) => {
        for (const text of all) await external.write(to, text);
      },
      port,
      texts,
    );
  const guestChannels = () => theirs.parts.channels().filter(({ name }) => name.includes('guest'));
  /** Joins an output. The agent keeps the first read, which is still waiting, as `globalThis.first`. */
  async function listenTo(port) {
    await ask((external, from) => {
      globalThis.first = external.read(from);
    }, port);
    const guest = `${ours.instances.get('Agent')}/guest-1`;
    await eventually(() => expect(guestChannels()).toHaveLength(1));
    await eventually(() => pair.near.authority.checkInstance(guest));
    // Behind the guest's admission.
    await theirs.resume();
  }
  return { ...written, ...pair, workflow, ours, theirs, ask, at, write, listenTo, guestChannels };
}

test('the list has the runs of the same workflow and tenant, with their remote ports', async () => {
  const { far, workflow, theirs, ask, at, write } = await twoRuns();
  const strangers = [
    await far.start(loadWorkflow(writeWorkflow(swarm('Other')).folder)),
    await far.start(workflow, { tenant: 'other' }),
  ];
  const [only, ...others] = await ask((external) => external.list());
  expect([only.id, others]).toEqual([`${theirs.id}@0`, []]);
  expect(only).toMatchObject({ controller: expect.stringMatching(/^controller\//), authority: far.name });
  expect(only.ports).toEqual(
    [
      ['', 'In', 'input'],
      ['', 'Out', 'output'],
      ['Relay', 'In', 'input'],
      ['Relay', 'Out', 'output'],
    ].map(([module, port, side]) => ({
      ...at(module, port),
      side,
      dataTypes: ['string'],
    })),
  );
  for (const { id } of strangers)
    await expect(write({ ...at('Relay', 'In'), run: `${id}@0` }, ['text'])).rejects.toEqual(
      refusal('NotFound', 'no such run of "Top"'),
    );
  await far.controller.close();
  expect(await ask((external) => external.list())).toEqual([]);
});

test.each(['Relay', ''])(
  'a module writes to and reads from %j in another run, sealed, once and in order',
  async (module) => {
    const frames = [];
    const meddlers = { [module || 'Closed']: { toModule: keepIn(frames), fromModule: keepIn(frames) } };
    const tunnelled = [];
    const started = await twoRuns({
      far: { meddlers },
      near: { meddlers: { Agent: { fromModule: keepIn(tunnelled) } } },
    });
    const { ours, theirs, ask, at, near, far, guestChannels } = started;
    const texts = [...TEXTS, 'a secret '.repeat(300_000)];
    const boundaryReads = module ? undefined : Promise.all(texts.map(() => theirs.read('Out')));
    await started.listenTo(at(module, 'Out'));
    const answers = await ask(
      async (external, input, output, small) => {
        const all = [...small, 'a secret '.repeat(300_000)];
        const writing = (async () => {
          for (const text of all) await external.write(input, text);
        })();
        const read = [await globalThis.first];
        while (read.length < all.length) read.push(await external.read(output));
        await writing;
        return read.map((text) => text.slice(-20) + text.length);
      },
      at(module, 'In'),
      at(module, 'Out'),
      TEXTS,
    );
    expect(answers).toEqual(texts.map((text) => text.slice(-20) + text.length));
    await boundaryReads;
    expect(protocolsOf(frames)).toEqual(['WebSocket']);
    const carried = Buffer.concat([...frames, ...tunnelled].map(({ payload }) => payload));
    expect([carried.length > 8_000_000, carried.includes('a secret')]).toEqual([true, false]);

    await ours.stop();
    await theirs.stop();
    expect(guestChannels().map(({ admitted, delivered }) => [admitted, delivered])).toEqual([
      [41, 41],
      [41, 41],
    ]);
    await expectAccounted({ run: theirs, authority: far.authority });
    expect([await near.refusals('JoinExternal'), await far.refusals('VerifyMessage')]).toEqual([[], []]);
  },
);

test('an input stays open for the next guest, and a pause of either run loses nothing', async () => {
  const { ours, theirs, ask, at, write, notes } = await twoRuns();
  await write(at('Relay', 'In'), ['first']);
  await ask((external, port) => external.close(port), at('Relay', 'In'));
  const writing = write(at('Relay', 'In'), TEXTS);
  for (const run of [theirs, ours, theirs, ours]) {
    await run.pause();
    await run.resume();
  }
  await writing;
  await ours.stop();
  await theirs.stop();
  expect(notes('Relay')).toEqual(['first', ...TEXTS]);
});

test('a guest whose module is paused does not hold up a pause of the other run', async () => {
  const { ours, theirs, ask, at, listenTo, guestChannels } = await twoRuns();
  await listenTo(at('', 'Out'));
  await ours.pause();
  await theirs.write('In', 'held');
  await eventually(() => expect(guestChannels()).toMatchObject([{ pending: 1 }]));
  await theirs.pause();
  await ours.resume();
  expect(await ask(() => globalThis.first)).toBe('held');
});

test("a guest's PLC tells of the model that its module has when that is issued", async () => {
  const { near, ours, at, write } = await twoRuns();
  await write(at('Relay', 'In'), ['text']);
  await ours.sharedStorage().put('model', Buffer.from('v1'));
  await ours.parts.updateModel('Agent', 'm', `shared:model#${sha256Hex(Buffer.from('v1'))}`);
  near.clock.advance(31 * MINUTE);
  await eventually(async () => {
    const { evidence } = await near.authority.checkInstance(`${ours.instances.get('Agent')}/guest-1`);
    expect(evidence.map(({ Type }) => Type)).toContain('AIF-EVID-CONFIG-HASH');
  });
});

test('when the other run stops, a reader gets the end and a writer is told', async () => {
  const { theirs, ask, at, write, listenTo } = await twoRuns();
  await listenTo(at('Relay', 'Out'));
  await write(at('Relay', 'In'), ['last']);
  expect(await ask(() => globalThis.first)).toBe('last');
  await theirs.stop();
  expect(await ask((external, port) => external.read(port), at('Relay', 'Out'))).toBeUndefined();
  await expect(write(at('Relay', 'In'), ['late'])).rejects.toEqual(refusal('WorkflowStopped', 'closed'));
});

describe('a port is refused', () => {
  test.each([
    ['near', '^the other Controller says'],
    ['far', '^(?!the other)'],
  ])('where only the %s Controller permits it', async (side, message) => {
    const { at, write, notes, theirs } = await twoRuns({ permitted: [side] });
    await expect(write(at('Relay', 'In'), ['text'])).rejects.toEqual(
      refusal('PolicyViolation:NotPermitted', message),
    );
    await theirs.stop();
    expect(notes('Relay')).toEqual([]);
  });

  test('that is not IsRemote, is on the other side, or is given the wrong type', async () => {
    const { at, write, notes, near, far } = await twoRuns();
    for (const port of [at('Closed', 'In'), at('Relay', 'Out'), at('Absent', 'In')])
      await expect(write(port, ['text'])).rejects.toEqual(refusal('NotFound', 'that is IsRemote'));
    await expect(write({ ...at('Relay', 'In'), run: 'x@7' }, ['text'])).rejects.toEqual(
      refusal('NotFound', 'not the id'),
    );
    await expect(write(at('Relay', 'In'), [7])).rejects.toEqual(refusal('WrongDataType'));
    await write(at('Relay', 'In'), ['sound']);
    await eventually(() => expect(notes('Relay')).toEqual(['sound']));
    // A name that a module gives may be plaintext.
    const records = [...(await near.records('JoinExternal')), ...(await far.records('JoinExternal'))];
    expect([records.length, JSON.stringify(records).includes('Absent')]).toEqual([6, false]);
  });

  test('past the 16 that a module may have open', async () => {
    const { at, write, ask } = await twoRuns();
    // To the module, each spelling is another port.
    const ports = range(17).map((zeros) => ({ ...at('Relay', 'In'), run: at().run + '0'.repeat(zeros) }));
    for (const port of ports.slice(1)) await write(port, ['text']);
    await expect(write(ports[0], ['text'])).rejects.toEqual(refusal('CapacityExceeded', '16 external ports'));
    await ask((external, port) => external.close(port), ports[1]);
    await write(ports[0], ['text']);
  });
});

test.each([
  ['by word', false],
  ['by the list, as the link is cut', true],
])('revoking a module drops what its guest had written in the other run, %s', async (_, isCut) => {
  const { near, far, relay, ours, theirs, at, write, notes, guestChannels } = await twoRuns({
    relayed: {},
    lists: isCut,
  });
  await theirs.parts.pause('Relay');
  await write(at('Relay', 'In'), TEXTS.slice(0, 5));
  await eventually(() => expect(guestChannels()).toMatchObject([{ pending: 5 }]));
  if (isCut) relay.cut();
  await near.revoke(ours.instances.get('Agent'));
  await eventually(() =>
    expect(guestChannels()).toMatchObject([{ pending: 0, dropped: { SenderRevoked: 5 } }]),
  );
  relay.mend();
  await theirs.stop();
  expect([notes('Relay'), await far.refusals('VerifyMessage')]).toEqual([[], ['RevokedCredential']]);
});

test('a link that fails is told to the next call, the one after joins anew, and the other run goes on', async () => {
  const { relay, near, theirs, at, write, notes } = await twoRuns({
    relayed: {},
    links: { patienceMs: 4000 },
  });
  await write(at('Relay', 'In'), ['before']);
  await eventually(() => expect(notes('Relay')).toEqual(['before']));
  relay.cut();
  await eventually(async () => expect(await near.refusals('JoinExternal')).toEqual(['Timeout']));
  relay.mend();
  await expect(write(at('Relay', 'In'), ['lost'])).rejects.toEqual(refusal('Timeout'));
  await write(at('Relay', 'In'), ['after']);
  await eventually(() => expect(notes('Relay')).toEqual(['before', 'after']));
  expect(theirs.state).toBe('Running');
});

test.each(['open', 'closing'])(
  'a module that ends with a write unconfirmed fails, with the port %s',
  async (state) => {
    const { relay, near, ours, ask, at, write } = await twoRuns({ relayed: {}, links: { patienceMs: 4000 } });
    await write(at('Relay', 'In'), ['before']);
    relay.cut();
    await write(at('Relay', 'In'), ['lost']);
    if (state === 'closing')
      await ask(
        (external, port) => external.close(port, { signal: AbortSignal.timeout(1) }).catch(() => {}),
        at('Relay', 'In'),
      );
    await ours.stop();
    expect(await near.refusals('VerifyMessage')).toEqual(['Timeout']);
  },
);
