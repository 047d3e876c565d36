import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadWorkflow, pack, Store } from '../../src/controller/index.js';
import { MINUTE } from '../../src/encoding/time.js';
import { writeShow } from '../aim/puppet.js';
import { ACME } from '../store/packages.js';
import { ADMIN, openAuthority } from '../support/authority.js';
import { federated } from '../support/links.js';
import { protocolsOf, twoControllers } from '../support/peers.js';
import {
  accountOf,
  chain,
  echo,
  eventually,
  expectAccounted,
  feed,
  keepIn,
  RELAY,
  range,
  refusal,
  writeWorkflow,
} from '../support/workflows.js';

const TEXTS = range(50).map(String);

/** `A` is hosted by `far`. `members` go into its metadata, and `OnDegraded` into the workflow's. */
async function hosted({ codes = { A: RELAY }, members, OnDegraded, far, ...options } = {}) {
  const description = { ...chain(codes), members: { OnDegraded } };
  description.modules.A.members = members;
  const written = writeWorkflow(description);
  const workflow = loadWorkflow(written.folder);
  const pair = await twoControllers({ far: { hosts: [workflow], ...far }, ...options });
  const start = (startOptions) =>
    pair.near.start(workflow, { destinations: { A: pair.address }, ...startOptions });
  return { ...written, ...pair, workflow, start };
}

const stateAt = async ({ authority }, id) =>
  (await authority.checkInstance(id).catch(({ code, message }) => ({ state: `${code}: ${message}` }))).state;

describe('a module under another Controller', () => {
  test('gets its credentials there, and passes messages across pauses and changes of key', async () => {
    const { start, near, far, alive } = await hosted({
      codes: { A: RELAY, B: RELAY },
      near: { epochMessages: 7 },
    });
    const run = await start();
    const id = run.instances.get('A');
    expect((await far.authority.checkInstance(id)).evidence.map(({ Type }) => Type)).toContain(
      'AIF-EVID-CODE-HASH',
    );
    expect(await stateAt(near, id)).toMatch(/^NotFound/);
    expect(await echo(run, 'first')).toBe('first');
    await run.pause();
    expect(await stateAt(far, id)).toMatch(/Suspended/);
    await run.resume();
    expect(await feed(run, { In: TEXTS })).toEqual({ Out: TEXTS });
    await expectAccounted({ run, authority: near.authority });
    await eventually(async () => expect(await stateAt(far, id)).toMatch(/Terminated/));
    expect(alive()).toEqual([]);
    expect(await far.records('HostModule')).toMatchObject([{ Target: id }]);
  });

  test('works under the same authority too, in rounds, and in the schema edition', async () => {
    const side = await openAuthority();
    const workflow = loadWorkflow(writeWorkflow({ ...chain(), members: { Execution: 'Exchange' } }).folder);
    const { near, address } = await twoControllers({
      authorities: [side, side],
      near: { suite: { edition: 'schema' } },
      far: { hosts: [workflow] },
    });
    const run = await near.start(workflow, { destinations: { A: address } });
    await run.pause();
    await run.resume();
    expect(await feed(run, { In: ['one', 'two'] })).toEqual({ Out: ['one', 'two'] });
  });

  test('has its credentials renewed there', async () => {
    const { start, far } = await hosted();
    const run = await start();
    const end = async () => (await far.authority.checkInstance(run.instances.get('A'))).notAfter;
    const first = await end();
    far.clock.advance(31 * MINUTE);
    await eventually(async () => expect(await end()).not.toBe(first));
    // The run's own are renewed by a timer, or by a change of state.
    await run.pause();
    await run.resume();
    far.clock.advance(31 * MINUTE);
    expect(await echo(run, 'later')).toBe('later');
  });

  test('goes where its Destination says, if that is a configured peer', async () => {
    const { near, far, address, folder } = await hosted();
    const file = join(folder, 'A/aim.json');
    const metadata = JSON.parse(readFileSync(file));
    const sentTo = (Destination) => {
      metadata.Implementations[0].Destination = Destination;
      writeFileSync(file, JSON.stringify(metadata));
      return near.start(loadWorkflow(folder));
    };
    await expect(sentTo('ws://127.0.0.1:1')).rejects.toEqual(
      refusal('NoImplementation', 'no configured peer'),
    );
    expect(await feed(await sentTo(address), { In: ['text'] })).toEqual({ Out: ['text'] });
    expect(await far.records('HostModule')).toHaveLength(1);
  });

  test('is moved there and back by registerRemote and register', async () => {
    const { start, far, address } = await hosted();
    const run = await start({ destinations: {} });
    expect(() => run.parts.registerRemote('A', address)).toThrow(refusal('ForbiddenTransition', 'stop it'));
    await run.parts.stop('A');
    expect(() => run.parts.registerRemote('A', 'ws://127.0.0.1:1')).toThrow(
      refusal('NotFound', 'configured peer'),
    );
    run.parts.registerRemote('A', address);
    await run.parts.start('A');
    expect([await echo(run, 'there'), await stateAt(far, run.instances.get('A'))]).toEqual([
      'there',
      'Running',
    ]);
    await run.parts.stop('A');
    run.parts.register('A');
    await run.parts.start('A');
    expect(await echo(run, 'back')).toBe('back');
    expect(await stateAt(far, run.instances.get('A'))).toMatch(/^NotFound/);
  });

  test('can be moved by another module, under policy', async () => {
    const B = `async ({ In }, { modules }) => {
      try { await modules.stop('A'); await modules.registerRemote('A', In); await modules.start('A'); return { Out: 'moved' }; }
      catch ({ code }) { return { Out: code }; } }`;
    const { start, near, far, address } = await hosted({ codes: { A: RELAY, B: `export default ${B}` } });
    const run = await start({ destinations: {} });
    expect(await echo(run, address)).toBe('PolicyViolation:NotPermitted');
    await near.bind('Top/B/*', 'Operation', 'ControlModule');
    expect(await echo(run, address)).toBe('moved');
    expect(await stateAt(far, run.instances.get('A'))).toBe('Running');
  });

  test("comes from the host's own copy of a package, in the same version", async () => {
    const authorities = await federated();
    const stores = authorities.map(({ authority }) => new Store(authority));
    const show = { inputs: ['In'], outputs: ['Out'], lines: ['.In > A.In', 'A.Out > .Out'] };
    const publish = async (store, version) => {
      const A = { inputs: ['In'], outputs: ['Out'], code: `export default () => ({ Out: '${version}' })` };
      await store.admit(
        (await pack(writeShow({ ...show, modules: { A } }), ACME.signer, { name: 'echo', version })).archive,
        ADMIN,
      );
    };
    for (const store of stores) await store.publishers.trust('acme', { publicKey: ACME.publicKey }, ADMIN);
    await publish(stores[0], '1.0.0');
    await publish(stores[1], '2.0.0');
    const { near, address } = await twoControllers({
      authorities,
      near: { store: stores[0] },
      far: { store: stores[1] },
    });
    const start = () => near.start('echo', { destinations: { A: address } });
    await expect(start()).rejects.toEqual(refusal('NotFound', 'other Controller says'));
    await publish(stores[1], '1.0.0');
    expect(await feed(await start(), { In: ['which'] })).toEqual({ Out: ['1.0.0'] });
  });

  test('has its calls answered at home, but nothing attested there', async () => {
    const A = `export default async ({ In }, api) => {
      await api.storage.put('kept', Buffer.from(In));
      return { Out: await (await api.security()).attestation.token(new Uint8Array(32)).then(() => 'attested', ({ code }) => code) };
    }`;
    const run = await (await hosted({ codes: { A } })).start();
    expect(await echo(run, 'text')).toBe('UnsupportedFeature');
    expect(Buffer.from(await run.moduleStorage('A').get('kept')).toString()).toBe('text');
  });
});

describe('Transmission.Protocol', () => {
  test('names the link only on the ports whose messages cross it', async () => {
    const [intoB, outOfB] = [[], []];
    const meddlers = { B: { toModule: keepIn(intoB), fromModule: keepIn(outOfB) } };
    const run = await (await hosted({ codes: { A: RELAY, B: RELAY }, near: { meddlers } })).start();
    await feed(run, { In: ['text'] });
    expect([protocolsOf(intoB), protocolsOf(outOfB)]).toEqual([['WebSocket'], ['Custom']]);
  });

  test('is refused if it names another', async () => {
    const toModule = (frame) => [
      {
        ...frame,
        head: Buffer.from(
          Buffer.from(frame.head).toString().replace('"Protocol":"WebSocket"', '"Protocol":"HTTPS"'),
        ),
      },
    ];
    const run = await (await hosted({ near: { meddlers: { '': { toModule } } } })).start();
    await expect(echo(run, 'text')).rejects.toEqual(
      refusal('ProtocolViolation', 'Protocol is not WebSocket'),
    );
  });
});

describe('the start is refused', () => {
  test('for a workflow that the host does not offer', async () => {
    const { start, far } = await hosted({ far: { hosts: [] } });
    await expect(start()).rejects.toEqual(refusal('NotFound', '"Top" is not offered here'));
    await eventually(async () => expect(await far.refusals('HostModule')).toEqual(['NotFound']));
  });

  test("past the host's limit", async () => {
    const { start } = await hosted({ far: { maxRuns: 1 } });
    await start();
    await expect(start()).rejects.toEqual(refusal('CapacityExceeded', 'modules for peers'));
  });

  test.each(['near', 'far'])(
    'by a profile at the %s Controller that does not approve the code',
    async (name) => {
      const pair = await hosted();
      const side = pair[name];
      const { evidence } = await pair.far.authority.checkInstance((await pair.start()).instances.get('A'));
      const approved = `AIF-EVID-CODE-HASH=${Buffer.from(evidence[0].Value, 'base64url').toString('hex')}`;
      const profile = { Header: 'PTF-PRF-V1.0', ProfileID: 'code', ProfileType: 'VerificationProfile' };
      await side.authority.policies.set(
        { ...profile, VerificationProfile: { RequiredEvidenceValidation: [approved] } },
        ADMIN,
      );
      await side.bind('Top/A/*', 'Profile', 'code');
      expect(await echo(await pair.start(), 'approved')).toBe('approved');
      appendFileSync(join(pair.folder, 'A/index.js'), '\n// changed');
      await expect(pair.start()).rejects.toEqual(refusal('InvalidEvidenceHash'));
    },
  );

  test('if the two know the module by different Specifications', async () => {
    const { near, address, workflow } = await hosted();
    const other = {
      ...workflow,
      modules: workflow.modules.map((module) => ({ ...module, specification: 'Other' })),
    };
    await expect(near.start(other, { destinations: { A: address } })).rejects.toEqual(
      refusal('CredentialMismatch', 'different names'),
    );
  });
});

describe('a failure', () => {
  const FRAGILE = `export default ({ In }) => { if (In === 'crash') process.exit(3); return { Out: In }; }`;

  test('of the module is restarted on the host, under a new ID', async () => {
    const { start, far } = await hosted({ codes: { A: FRAGILE }, members: { RestartLimit: 1 } });
    const run = await start();
    await run.write('In', 'crash');
    await eventually(() => expect(run.instances.get('A')).toBe(`Top/A/${run.id}.2`));
    expect(await echo(run, 'again')).toBe('again');
    expect(await far.refusals('HostModule')).toEqual(['ModuleFailed']);
    await expect(echo(run, 'crash')).rejects.toEqual(
      refusal('ModuleFailed', '^the module "A": the other Controller says'),
    );
  });

  test('of the module is restarted under a shared authority too, though the word of it is late', async () => {
    const side = await openAuthority();
    const { start, far, relay, alive } = await hosted({
      members: { RestartLimit: 1 },
      authorities: [side, side],
      relayed: {},
    });
    const run = await start();
    relay.cut();
    process.kill(alive()[0], 'SIGKILL');
    await eventually(async () => expect(await far.refusals('HostModule')).toEqual(['ModuleFailed']));
    relay.mend();
    await eventually(async () => expect(await stateAt(far, `Top/A/${run.id}`)).toMatch(/Terminated/));
    await eventually(() => expect(run.instances.get('A')).toBe(`Top/A/${run.id}.2`));
    expect(await echo(run, 'again')).toBe('again');
  });

  test('of the link is the failure of the module, and the host ends its process', async () => {
    const { start, relay, alive } = await hosted({ relayed: {}, links: { patienceMs: 4000 } });
    const run = await start();
    relay.cut();
    await expect(echo(run, 'lost')).rejects.toEqual(refusal('Timeout', '^the module "A"'));
    expect(accountOf(run, '.In > A.In')).toMatchObject({
      admitted: 1,
      delivered: 0,
      dropped: { WorkflowStopped: 1 },
    });
    await eventually(() => expect(alive()).toEqual([]));
  });

  test('of a host that shuts down uses up the restarts, and then OnDegraded decides', async () => {
    const { start, near, far, alive } = await hosted({
      members: { RestartLimit: 1 },
      OnDegraded: 'StopAIM',
      links: { patienceMs: 4000 },
    });
    const run = await start();
    await far.controller.close();
    expect(alive()).toEqual([]);
    expect(await feed(run, { In: ['late'] })).toEqual({ Out: [] });
    expect([run.state, run.parts.status('A')]).toEqual(['Terminated', 'DEAD']);
    expect([...(await near.refusals('VerifyMessage')), ...(await near.refusals('RunWorkflow'))]).toHaveLength(
      2,
    );
  });

  test('follows if the module speaks for its Controller', async () => {
    const head = JSON.stringify({ Type: 'ended', Reason: 'RevokedCredential' });
    const A = `export default () => void writeSync(3, Buffer.concat([Buffer.of(1, 0, 0, 1, 0, 0, 0, ${head.length}, 0, 0, 0, 0), Buffer.from('${head}')]))`;
    const run = await (await hosted({ codes: { A } })).start();
    await expect(echo(run, 'go')).rejects.toEqual(refusal('ProtocolViolation', 'route 0'));
  });
});

describe('a revocation', () => {
  const options = { codes: { A: RELAY, B: RELAY }, members: { RestartLimit: 3 }, OnDegraded: 'StopAIM' };

  async function queueBehind(run, reader, channel) {
    await run.parts.pause(reader);
    for (const text of TEXTS.slice(0, 5)) await run.write('In', text);
    await eventually(() => expect(accountOf(run, channel).pending).toBe(5));
  }

  test.each([
    ['that the host tells of', false],
    ["that only the host's list tells of, as the link is cut", true],
  ])('%s drops what the module had sent, and it is not restarted', async (_, isCut) => {
    const { start, far, relay, notes } = await hosted({ ...options, relayed: {}, lists: isCut });
    const run = await start();
    await queueBehind(run, 'B', 'A.Out > B.In');
    if (isCut) relay.cut();
    await far.revoke(run.instances.get('A'));
    await eventually(() => expect(run.parts.status('A')).toBe('DEAD'));
    relay.mend();
    await run.parts.resume('B');
    expect(await feed(run)).toEqual({ Out: [] });
    expect([notes('B'), accountOf(run, 'A.Out > B.In').dropped]).toEqual([[], { SenderRevoked: 5 }]);
  });

  test('at home keeps what a module had sent from the hosted one', async () => {
    const { start, near, notes } = await hosted({ ...options, codes: { B: RELAY, A: RELAY } });
    const run = await start();
    await queueBehind(run, 'A', 'B.Out > A.In');
    await near.revoke(run.instances.get('B'));
    await run.parts.resume('A');
    expect(await feed(run)).toEqual({ Out: [] });
    expect([notes('A'), accountOf(run, 'B.Out > A.In').dropped]).toEqual([[], { SenderRevoked: 5 }]);
  });

  test("is not needed: a suspension that the host's list tells of is not overruled by a restart", async () => {
    const { start, far } = await hosted({ members: { RestartLimit: 3 }, lists: true });
    const run = await start();
    await far.authority.issueLifecycle({ instanceId: run.instances.get('A'), state: 'Suspended' }, ADMIN);
    await expect(run.finished).rejects.toEqual(refusal('InvalidLifecycleState', 'out of the state Running'));
  });

  test("is not needed: a suspension by the host's operator stops its next message", async () => {
    const { start, far } = await hosted({ members: { RestartLimit: 3 } });
    const run = await start();
    await far.authority.issueLifecycle({ instanceId: run.instances.get('A'), state: 'Suspended' }, ADMIN);
    await expect(echo(run, 'text')).rejects.toEqual(refusal('InvalidLifecycleState'));
  });
});
