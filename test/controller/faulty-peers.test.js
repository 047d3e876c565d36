import { randomUUID } from 'node:crypto';
import { duplexPair } from 'node:stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { loadWorkflow } from '../../src/controller/index.js';
import { Sponsor } from '../../src/controller/peers/sponsor.js';
import { Wire } from '../../src/controller/peers/wire.js';
import { generateSigner } from '../../src/crypto/keys.js';
import { MINUTE, SECOND } from '../../src/encoding/time.js';
import { createAgreementKey } from '../../src/envelope/agreement.js';
import { chooseSuite } from '../../src/envelope/stream.js';
import { TrustError } from '../../src/errors.js';
import { DEFAULT_LIMITS } from '../../src/limits.js';
import { createIdentity } from '../../src/objects/identity.js';
import { signStatement } from '../../src/objects/statement.js';
import { Guest } from '../../src/party/guest.js';
import { linkOver } from '../../src/party/party.js';
import { Tunnel } from '../../src/party/tunnel.js';
import { openLinks } from '../support/links.js';
import { twoControllers } from '../support/peers.js';
import { chain, echo, eventually, feed, range, refusal, writeWorkflow } from '../support/workflows.js';

const GUEST = 'Top/A/elsewhere/guest-1';

/** A sound Controller `far` with a run. The test plays a Controller of `near`'s authority. */
async function setUp() {
  const written = writeWorkflow(chain(undefined, 'string', { RecordType: 'string', IsRemote: true }));
  const workflow = loadWorkflow(written.folder);
  const { near, far, address } = await twoControllers({ far: { hosts: [workflow] } });
  const { links } = openLinks(near, { peers: [`${address}#${far.name}`] });
  await far.bind('Top/A/elsewhere/*', 'Operation', 'JoinExternal');
  const run = await far.start(workflow);
  async function open(request) {
    const wire = new Wire(await links.dial(address), DEFAULT_LIMITS);
    wire.say({ Workflow: 'Top', Module: 'A', ...request });
    return wire;
  }
  const knock = (InstanceID = GUEST) =>
    open({
      Type: 'join',
      Tenant: '',
      Run: run.id,
      Port: 'Out',
      Side: 'output',
      InstanceID,
      Specification: 'S',
    });
  /** A guest that reads `A.Out`, with credentials from `authority`. */
  async function join({ authority = near.authority, ...claims } = {}) {
    const [stream, own] = duplexPair();
    const subject = { instanceId: GUEST, instanceType: 'AIMInstance', specification: 'S', ...claims };
    const kill = async (reason) => void own.on('error', () => {}).destroy(reason);
    const protege = { subject, evidence: () => [], stream, operation: 'JoinExternal', kill };
    const sponsor = new Sponsor(authority, DEFAULT_LIMITS, await knock(subject.instanceId), protege);
    onTestFinished(() => sponsor.end());
    return Guest.join(own, 'Out');
  }
  /** `near`'s authority, which changes each request for a PLC. */
  const bent = (change) => ({
    clock: near.clock,
    revocations: near.authority.revocations,
    record: async () => {},
    checkInstance: async () => {},
    enrol: (...request) => near.authority.enrol(...request),
    issueLifecycle: (body, caller) =>
      change((more) => near.authority.issueLifecycle({ ...body, ...more }, caller)),
  });
  const guestChannels = () => run.parts.channels().filter(({ name }) => name.includes('guest'));
  return { ...written, near, far, workflow, run, open, knock, join, bent, guestChannels };
}

/** Reads a wire to its end, and throws the reason for that. */
async function outcome(wire) {
  try {
    for await (const _ of wire.frames);
  } finally {
    wire.close();
  }
}

async function greet(wire, { id: run }, change = (key) => key) {
  const self = { id: GUEST, signer: generateSigner() };
  const { Type, Run, AgreementKey } = (await createAgreementKey(self, run)).announcement;
  const Announcement = signStatement(self, { Type, Run, AgreementKey: change(AgreementKey) });
  wire.control({ Type: 'hello', CII: createIdentity(self), Announcement });
}

describe('a guest', () => {
  test('is refused for faulty credentials or keys, and leaves nothing behind in the run', async () => {
    const { near, far, run, knock, join, bent, guestChannels } = await setUp();
    const expiring = async (issue) => {
      const credential = await issue({ lifetime: 'PT10S' });
      near.clock.advance(15 * SECOND);
      return credential;
    };
    await far.authority.policies.set(
      {
        PolicyID: 'p',
        Target: { Type: 'ProcessInstance', ID: 'Top/*' },
        Constraints: [{ Name: 'Operation', Value: 'JoinExternal' }],
      },
      { actor: 'operator' },
    );
    const faults = [
      [{ instanceId: 'Top/A/stranger/guest-1' }, refusal('PolicyViolation:NotPermitted')],
      [{ authority: far.authority }, refusal('CredentialMismatch', 'not the authority of its Controller')],
      [{ instanceType: 'ProcessInstance' }, refusal('CredentialMismatch', 'another type')],
      [
        { authority: bent((issue) => issue({ state: 'Configured' })) },
        refusal('InvalidLifecycleState', 'Running is due'),
      ],
      [{ authority: bent(expiring) }, refusal(expect.stringMatching('Expired'))],
      [{ instanceId: `Top/A/${run.id}.2` }, refusal('IdentifierTaken')],
      [{ instanceId: 'Other/A/elsewhere/guest-1' }, refusal('IdentifierTaken')],
      [{ instanceId: `${GUEST}\0` }, refusal('IdentifierTaken')],
    ];
    for (const [index, [fault, reason]] of faults.entries())
      await expect(join({ instanceId: `${GUEST}${index}`, ...fault })).rejects.toEqual(reason);
    const wire = await knock();
    await greet(wire, run, (key) => ({ ...key, y: key.x }));
    await expect(outcome(wire)).rejects.toEqual(refusal('MalformedKey'));
    expect(guestChannels()).toEqual([]);

    const guest = await join({ instanceId: `${GUEST}-sound` });
    expect([await echo(run, 'text'), await guest.read()]).toEqual(['text', 'text']);
  });

  test('holds up no pause while its Controller is silent, and is one of 64 at most', async () => {
    const { run, knock } = await setUp();
    const wire = await knock();
    await greet(wire, run);
    await new Promise((asked, refused) => {
      wire.listener = asked;
      outcome(wire).catch(refused);
    });
    await run.pause();
    await run.resume();
    expect(wire.closing.aborted).toBe(false);
    await expect(outcome(await knock())).rejects.toEqual(refusal('IdentifierTaken'));

    const others = await Promise.all(range(63).map((index) => knock(`${GUEST}${index}`)));
    await Promise.all(others.map(({ frames }) => frames.next()));
    await expect(outcome(await knock(`${GUEST}-last`))).rejects.toEqual(
      refusal('CapacityExceeded', '64 guests'),
    );
  });

  test("with short-lived credentials does not hurry the renewal of the run's own", async () => {
    const { near, far, run, join, bent } = await setUp();
    await join({ authority: bent((issue) => issue({ lifetime: 'PT10S' })) });
    const endOf = async ({ authority }, id) => (await authority.checkInstance(id)).notAfter;
    const [own, guests] = [await endOf(far, run.instances.get('A')), await endOf(near, GUEST)];
    near.clock.advance(6 * SECOND);
    await eventually(async () => expect(await endOf(near, GUEST)).not.toBe(guests));
    expect(await endOf(far, run.instances.get('A'))).toBe(own);
  });

  test.each([
    ['is stopped', (run) => run.stop({ graceMs: MINUTE, discardOutputs: true })],
    ['ends', (run) => feed(run)],
  ])('that does not read is dropped when the run %s, which is no failure of the run', async (_, end) => {
    const { run, join, guestChannels } = await setUp();
    const guest = await join();
    await echo(run, 'unread');
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true });
    onTestFinished(() => vi.useRealTimers());
    const ending = end(run);
    await eventually(() => expect(run.parts.status('A')).toBe('DEAD'));
    await eventually(() => {
      if (guestChannels()[0].pending > 0) vi.advanceTimersByTime(SECOND);
      expect(guestChannels()).toMatchObject([{ dropped: { ReaderFailed: 1 } }]);
    });
    await ending;
    expect(run.state).toBe('Terminated');
    await expect(guest.finished).rejects.toEqual(refusal('Timeout', 'did not leave'));
  });
});

describe('a host', () => {
  /** Asks for `A`, and waits for its hello. */
  async function hosted({ open, workflow }) {
    const Run = randomUUID();
    const wire = await open({ Type: 'host', Run, Process: 1 });
    const names = { Run, InstanceID: `Top/A/${Run}`, Specification: workflow.modules[0].specification };
    wire.control({ Type: 'init', ...names, Now: Date.now(), Suite: chooseSuite(), MessageBytes: 1024 });
    wire.listener = () => {};
    await wire.frames.next();
    return wire;
  }

  test('passes nothing to a module before its own policies have judged it, and never a model', async () => {
    const stage = await setUp();
    const [early, running] = await Promise.all([hosted(stage), hosted(stage)]);
    early.say({ Type: 'enrol' });
    early.control({ Type: 'ping' });
    running.say({ Type: 'enrol' });
    running.say({ Type: 'move', State: 'Running' });
    running.control({ Type: 'model', Name: 'm' }, Buffer.from('model'));
    for (const wire of [early, running])
      await expect(outcome(wire)).rejects.toEqual(refusal('ProtocolViolation', 'out of turn'));
    await eventually(() => expect(stage.alive()).toHaveLength(1));
  });

  test('issues credentials 256 times a minute at most', async () => {
    const wire = await hosted(await setUp());
    let issued = 0;
    wire.listener = () => void issued++;
    for (const _ of range(300)) wire.say({ Type: 'enrol' });
    await expect(outcome(wire)).rejects.toEqual(refusal('LimitExceeded', '256 times'));
    expect(issued).toBe(256);
  });

  test('gives a peer no instance in a run of its own', async () => {
    const { open, run } = await setUp();
    await expect(outcome(await open({ Type: 'host', Run: run.id, Process: 2 }))).rejects.toEqual(
      refusal('IdentifierTaken', 'one of our own'),
    );
  });
});

describe('a tunnel', () => {
  const newTunnel = () => new Tunnel({ control() {}, whenSent: (sent) => sent() }, '1', 1024);

  test('counts what small pieces cost, and keeps nothing of their frames', () => {
    const tunnel = newTunnel();
    const frame = Buffer.alloc(1000, 1);
    for (const _ of range(100)) tunnel.hear({}, frame.subarray(0, 1));
    frame.fill(0);
    expect(tunnel.waitingBytes).toBeGreaterThan(50_000);
    expect([tunnel.read(), tunnel.waitingBytes]).toEqual([Buffer.alloc(100, 1), 0]);
  });

  test('that fails before it is read keeps the reason for its reader', async () => {
    const tunnel = newTunnel();
    tunnel.hear({ Closed: true, Reason: 'Unavailable', Message: 'gone' });
    await new Promise((resolve) => tunnel.once('close', resolve));
    await expect(linkOver(tunnel).frames.next()).rejects.toEqual(new TrustError('Unavailable', 'gone'));
  });
});
