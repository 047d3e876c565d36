import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { canonicalize } from '../../src/encoding/canonical.js';
import { HOUR, MINUTE } from '../../src/encoding/time.js';
import { TrustError } from '../../src/errors.js';
import { readAddress } from '../../src/link/address.js';
import { Links } from '../../src/link/links.js';
import { Reception } from '../../src/link/reception.js';
import * as websocket from '../../src/link/transports/websocket.js';
import { Uplink } from '../../src/link/uplink.js';
import { signInstanceCredential, signLifecycleCredential } from '../../src/objects/credential.js';
import {
  createTrustRequest,
  createTrustResponse,
  readTrustMessage,
} from '../../src/objects/trust-message.js';
import { ADMIN, foreignAnchor, idOf, newInstance, openAuthority, refuses } from '../support/authority.js';
import { auditRecords } from '../support/index.js';
import { anchorOf, closing, federated, linkedPair, openLinks, readAll, trust } from '../support/links.js';
import { eventually, party } from '../support/live.js';
import { exchange } from './transport-suite.js';

const CONTEXT = { tls: {}, patienceMs: 30_000 };

const recordsOf = async ({ authority }, operation) =>
  (await auditRecords(authority)).filter(({ Operation }) => Operation === operation);
const verdictsOf = async (side, operation = 'AcceptLink') =>
  (await recordsOf(side, operation)).map(({ Target, Status, Reason }) => [
    Target,
    Reason?.replace(/: .*/s, '') ?? Status,
  ]);

async function counted(side) {
  await side.authority.prune();
  return (await recordsOf(side, 'CountRefusals')).map(({ Details }) => Details);
}

/** A running instance, whose key the test holds. */
async function enrolled({ authority, issue }, id, roles = ['Controller']) {
  const self = newInstance(id, { roles });
  const { instanceCredential } = await authority.enrol(self.body, ADMIN);
  const running = await issue(id, 'Running');
  return {
    ...self,
    presentation: {
      CII: self.body.cii,
      InstanceCredential: instanceCredential,
      ProcessLifecycleCredential: running,
    },
  };
}

/** One end of a link, whose Trust Messages the test writes. */
function player(session, clock) {
  onTestFinished(() => session.fail(new TrustError('Unavailable', 'the test is over')));
  const send = (message) => session.sendMessage(Buffer.from(canonicalize(message)));
  const request = (self, change) =>
    createTrustRequest(self, {
      operation: 'EstablishTrust',
      targetType: 'ExternalLink',
      targetId: session.keys.binding(session.keys.side, 'WebSocket'),
      presentation: self.presentation,
      now: clock(),
      ...change,
    });
  return {
    session,
    send,
    request,
    next: async () => JSON.parse(await session.nextMessage()),
    respond: (self, to) => send(createTrustResponse(self, readTrustMessage(to), {}, clock())),
  };
}

async function playDialler(address, clock) {
  const { signal } = new AbortController();
  const uplink = new Uplink(readAddress(address), CONTEXT, signal);
  onTestFinished(() => uplink.close());
  return player(await uplink.open(signal), clock);
}

async function playListener(clock, play) {
  const reception = new Reception('WebSocket', CONTEXT.patienceMs, (session) => play(player(session, clock)));
  const listener = await websocket.listen(readAddress('ws://127.0.0.1:0'), CONTEXT, (...packet) =>
    reception.receive(...packet),
  );
  onTestFinished(() => listener.close());
  return `ws://127.0.0.1:${listener.port}`;
}

describe('the listener', () => {
  async function scene(options) {
    const pair = await linkedPair('ws', options);
    const self = await enrolled(pair.near, 'played');
    const call = () => playDialler(pair.bound, pair.near.clock);
    return { ...pair, self, call, ...(await call()) };
  }

  test('answers a Trust Request with a signed Trust Response and its own request, and both are audited', async () => {
    const { far, near, self, send, request, next, respond, listener, accepted } = await scene();
    const asked = request(self);
    await send(asked);
    const [response, theirs] = [await next(), await next()];
    expect(response).toMatchObject({
      MessageType: 'TrustResponse',
      ResponderID: listener.id,
      Response: { Status: 'Success' },
    });
    expect(JSON.parse(response.Response.Result).RequestID).toBe(asked.MessageID);
    expect(await far.judge(theirs)).toBe('valid');
    expect(await near.authority.checkPresented(theirs.Presentation)).toMatchObject({
      instanceId: listener.id,
      roles: ['Controller'],
      state: 'Running',
    });
    expect(accepted).toEqual([]);
    await respond(self, theirs);
    await eventually(() => accepted.length).toBe(1);
    expect(await recordsOf(far, 'AcceptLink')).toMatchObject([
      {
        Target: 'played',
        Status: 'Success',
        Details: { side: 'listener', protocol: 'WebSocket', authority: near.name },
      },
    ]);
  });

  test.each([
    ['made for another link', 'InvalidBinding', async ({ self, call }) => (await call()).request(self)],
    [
      'made for another protocol',
      'InvalidBinding',
      ({ self, request, session }) => request(self, { targetId: session.keys.binding('dialler', 'MQTT') }),
    ],
    [
      'made for the other side',
      'InvalidBinding',
      ({ self, request, session }) =>
        request(self, { targetId: session.keys.binding('listener', 'WebSocket') }),
    ],
    [
      'for another operation',
      'MalformedRequest',
      ({ self, request }) => request(self, { operation: 'VerifyCredential' }),
    ],
    [
      'with copied credentials',
      'InvalidMessageSignature',
      ({ self, request }) => request({ ...self, ...party(self.id) }),
    ],
    ["under another's ID", 'CredentialMismatch', ({ self, request }) => request({ ...self, id: 'another' })],
    [
      'without credentials',
      'MalformedCII',
      ({ self, request }) => request(self, { presentation: undefined }),
    ],
    [
      'dated long ago',
      'StaleMessage',
      ({ self, request, near }) => request(self, { now: near.clock() - 6 * MINUTE }),
    ],
    [
      'under an unknown anchor',
      'UntrustedCredentialIssuer',
      async ({ request }) => request(await enrolled(await openAuthority(), 'stranger')),
    ],
    [
      'of a revoked Controller',
      'RevokedCredential',
      async ({ far, request }) => {
        const replica = await enrolled(far, 'replica');
        await far.authority.revoke({ instanceId: 'replica' }, ADMIN);
        return request(replica);
      },
    ],
  ])('counts a request %s as %s, and does not audit it', async (_, code, make) => {
    const played = await scene();
    await played.send(await make(played));
    expect((await played.next()).Response).toMatchObject({
      Status: 'Failure',
      Reason: expect.stringMatching(`^${code}: `),
    });
    await refuses(played.next(), code);
    expect(await counted(played.far)).toEqual([{ [code]: 1 }]);
    expect([played.accepted, await verdictsOf(played.far)]).toEqual([[], []]);
  });

  test.each([
    ['without the role', 'MissingRequiredRole', ({ near }) => enrolled(near, 'module', [])],
    [
      'that is suspended',
      'InvalidLifecycleState',
      async ({ near, self }) => ({
        ...self,
        presentation: {
          ...self.presentation,
          ProcessLifecycleCredential: await near.issue(self.id, 'Suspended'),
        },
      }),
    ],
    [
      'whose PLC has lapsed',
      'ExpiredLifecycleCredential',
      ({ near, self }) => {
        near.clock.advance(2 * HOUR);
        return self;
      },
    ],
    [
      'that a stored policy refuses',
      'PolicyViolation:RequiredRole',
      async ({ far, self }) => {
        const Constraints = [{ Name: 'RequiredRole', Value: 'AIF-CII-ROLE-SIGNER' }];
        await far.authority.policies.set(
          { PolicyID: 'signers', Target: { Type: 'AIMInstance', ID: '*' }, Constraints },
          ADMIN,
        );
        return self;
      },
    ],
    [
      "of a trusted anchor that poses as the admitted one's",
      'NotAuthorised',
      async ({ far, near }) => {
        const now = far.clock();
        const issuer = foreignAnchor(now);
        await far.authority.anchors.trust(issuer.json, {}, ADMIN);
        const self = newInstance(`${near.name}/controller`, { roles: ['Controller'] });
        const terms = {
          id: 'c',
          issuer,
          issuerName: near.name,
          now,
          edition: 'prose',
          notBefore: now,
          notAfter: now + HOUR,
        };
        const presentation = {
          CII: self.body.cii,
          InstanceCredential: signInstanceCredential(terms, self.body, self.body.cii),
          ProcessLifecycleCredential: signLifecycleCredential(terms, self.id, 'Running'),
        };
        return { ...self, presentation };
      },
    ],
  ])('audits its refusal of an instance %s, as %s', async (_, code, make) => {
    const played = await scene();
    const self = await make(played);
    await played.send(played.request(self));
    expect((await played.next()).Response.Reason).toMatch(new RegExp(`^${code}: `));
    await eventually(() => verdictsOf(played.far)).toEqual([[self.id, code]]);
    expect(played.accepted).toEqual([]);
  });

  test('ends a link whose first message is no Trust Request', async () => {
    const { session, next } = await scene();
    await session.sendMessage(Buffer.from('{'));
    await refuses(next(), 'MalformedJSON');
  });

  test('ends a link whose renewal is for another instance', async () => {
    const { near, self, send, request, next, respond, accepted } = await scene({ recheckMs: 10 });
    await send(request(self));
    await next();
    await respond(self, await next());
    await eventually(() => accepted.length).toBe(1);
    await send(request(await enrolled(near, 'another')));
    expect(await closing(accepted[0].stream)).toMatchObject({ code: 'CredentialMismatch' });
  });
});

describe('the dialler', () => {
  test.each([
    ['a sound answer', 'Success', () => ({})],
    [
      'a response that another key signed',
      'InvalidMessageSignature',
      ({ self }) => ({ responder: party(self.id) }),
    ],
    ['a response to another request', 'ResponseMismatch', ({ self, request }) => ({ asked: request(self) })],
    ['its own request, sent back', 'InvalidBinding', ({ asked }) => ({ presented: asked })],
  ])('given %s, records %s', async (_, code, change) => {
    const [near, far] = await federated();
    const self = await enrolled(far, 'played');
    const address = await playListener(near.clock, async ({ next, respond, send, request }) => {
      const sound = { self, request, responder: self, asked: await next(), presented: request(self) };
      const { responder, asked, presented } = { ...sound, ...change(sound) };
      await respond(responder, asked);
      await send(presented);
    });
    const { links } = openLinks(near, { peers: [`${address}#${far.name}`] });
    expect(
      await links.dial(address).then(
        () => 'Success',
        (error) => error.code,
      ),
    ).toBe(code);
    expect((await verdictsOf(near)).map(([, verdict]) => verdict)).toEqual([code]);
  });

  test('gives up when its signal aborts', async () => {
    const near = await openAuthority();
    const stop = new AbortController();
    const address = await playListener(near.clock, ({ next }) =>
      next().then(() => stop.abort(new Error('enough'))),
    );
    await expect(openLinks(near, { peers: [address] }).links.dial(address, stop)).rejects.toThrow('enough');
  });
});

describe('whose Controllers are accepted', () => {
  test('those of the own authority, without any setting', async () => {
    const own = await openAuthority();
    const [address] = await openLinks(own, { listen: ['ws://127.0.0.1:0'] }).links.listen();
    const { peer } = await openLinks(own, { peers: [address], name: 'site-2' }).links.dial(address);
    expect(peer.authority).toBe(await own.authority.name());
    await eventually(() => verdictsOf(own)).toContainEqual([expect.stringMatching(/^site-2\//), 'Success']);
  });

  test("not a trusted partner's, unless it is admitted", async () => {
    const { dial, far, near, dialler, bound } = await linkedPair('ws', { listener: { admit: [] } });
    await refuses(dial(), 'RequestRefused', 'NotAuthorised: ');
    await eventually(() => verdictsOf(far)).toEqual([[dialler.id, 'NotAuthorised']]);
    expect(await verdictsOf(near)).toEqual([[bound, 'RequestRefused']]);
  });

  test.each([
    ['no authority', () => ''],
    ['another trusted authority', async (near) => `#${await trust(near, await openAuthority())}`],
  ])("not a partner's at an address that names %s, even if it is admitted", async (_, fragment) => {
    const { near, far, bound, accepted } = await linkedPair('ws');
    const { links } = openLinks(near, {
      peers: [bound + (await fragment(near))],
      listen: ['ws://127.0.0.1:0'],
      admit: [far.name],
    });
    await refuses(links.dial(bound), 'NotAuthorised', far.name);
    await eventually(() => verdictsOf(far)).toEqual([[links.id, 'RequestRefused']]);
    expect(accepted).toEqual([]);
  });

  test('a partner keeps its name when it rotates', async () => {
    const authorities = await federated({ lists: true });
    const [near, far] = authorities;
    await far.rotateNow();
    const witness = await far.issue('rotated');
    await eventually(() => near.judge(witness)).toBe('valid');
    const [{ peer }] = await (await linkedPair('ws', { authorities })).open();
    expect(peer.authority).toBe(far.name);
    expect((await anchorOf(far)).AnchorID).not.toBe(far.name);
  });

  test('no more than the limit at once', async () => {
    const { open, dial } = await linkedPair('ws', { listener: { maxLinks: 1 } });
    const link = await open();
    await refuses(dial(), 'RequestRefused', 'CapacityExceeded: ');
    await exchange(link, 1);
    await exchange(await open(), 1);
  });
});

describe('an open link', () => {
  const reasons = async (link) =>
    (await Promise.all(link.map(({ stream }) => closing(stream)))).map(({ code }) => code);

  test('ends when the list of a partner revokes its Controller, which need not help', async () => {
    const authorities = await federated({ lists: true });
    const { near, far, dialler, open } = await linkedPair('ws', {
      authorities,
      listener: { recheckMs: 10 },
      dialler: { recheckMs: HOUR },
    });
    const link = await open();
    await near.revoke({ instanceId: dialler.id });
    expect(await reasons(link)).toEqual(['RevokedCredential', 'RevokedCredential']);
    await eventually(() => verdictsOf(far, 'CloseLink')).toEqual([[dialler.id, 'RevokedCredential']]);
  });

  test('ends when its own credential is revoked, which no renewal undoes', async () => {
    const { near, open, dial } = await linkedPair('ws', { recheckMs: 10 });
    const link = await open();
    const [{ Details }] = await recordsOf(near, 'Enrol');
    await near.authority.revoke({ credentialId: Details.instanceCredentialId }, ADMIN);
    expect(await reasons(link)).toEqual(['RevokedCredential', 'RevokedCredential']);
    near.clock.advance(40 * MINUTE);
    await refuses(dial(), 'RevokedCredential');
  });

  test("ends when the peer's anchor is distrusted", async () => {
    const { near, far, open } = await linkedPair('ws', { recheckMs: 10 });
    const link = await open();
    await near.authority.anchors.distrust(far.name, ADMIN);
    expect(await reasons(link)).toEqual(['UntrustedCredentialIssuer', 'UntrustedCredentialIssuer']);
  });

  test("ends when the peer's credentials lapse", async () => {
    const { near, open } = await linkedPair('ws', {
      listener: { recheckMs: 10 },
      dialler: { recheckMs: HOUR },
    });
    const link = await open();
    near.clock.advance(2 * HOUR);
    expect(await reasons(link)).toEqual(['ExpiredLifecycleCredential', 'ExpiredLifecycleCredential']);
  });

  test('outlives the credentials with which it opened, and a short absence of the database', async () => {
    const { near, far, open } = await linkedPair('ws', { recheckMs: 10 });
    const link = await open();
    const checks = [near, far].map(({ authority }) => vi.spyOn(authority, 'checkPresented'));
    checks[0].mockRejectedValueOnce(new TrustError('Unavailable', 'the database is away'));
    for (let round = 0; round < 3; round++) {
      near.clock.advance(35 * MINUTE);
      for (const check of checks)
        await eventually(() =>
          Date.parse(check.mock.settledResults.findLast(({ value }) => value?.notAfter)?.value.notAfter),
        ).toBeGreaterThan(near.clock() + 50 * MINUTE);
    }
    await exchange(link, 1000);
  });

  test('that its listener ends or destroys at once is seen to', async () => {
    const own = await openAuthority();
    const answers = [
      ({ stream }) => stream.end(),
      ({ stream }) => stream.destroy(new TrustError('NotFound', 'no such port')),
    ];
    const listener = new Links(own.authority, { listen: ['ws://127.0.0.1:0'] }, (link) =>
      answers.shift()(link),
    );
    onTestFinished(() => listener.close());
    const { links } = openLinks(own, { peers: await listener.listen() });
    const read = async () => readAll((await links.dial(links.peers[0])).stream);
    expect(await read()).toHaveLength(0);
    await refuses(read(), 'NotFound', 'no such port');
  });
});

test('closing terminates the instance, and nothing opens afterwards', async () => {
  const { near, dialler, open, dial } = await linkedPair('ws');
  await open();
  expect(await near.authority.checkInstance(dialler.id)).toMatchObject({ state: 'Running' });
  await dialler.close();
  await refuses(near.authority.checkInstance(dialler.id), 'InvalidLifecycleState', 'Terminated');
  await refuses(dial(), 'Unavailable', 'closing');
});

test('checkPresented names the authority and its anchors, and passes on what is expected', async () => {
  const [near, far] = await federated();
  const { presentation } = await enrolled(far, 'module', []);
  const anchors = [await anchorOf(far)];
  expect(await near.authority.checkPresented(presentation)).toMatchObject({
    authority: far.name,
    anchors,
    revocationChecked: false,
  });
  await refuses(near.authority.checkPresented(presentation, { instanceId: 'another' }), 'CredentialMismatch');

  await far.rotateNow();
  const suspended = { ...presentation, ProcessLifecycleCredential: await far.issue('module', 'Suspended') };
  await refuses(
    far.authority.checkPresented(presentation),
    'SupersededCredential',
    idOf(presentation.ProcessLifecycleCredential),
  );
  await refuses(far.authority.checkPresented(suspended), 'InvalidLifecycleState');
  const facts = await far.authority.checkPresented(suspended, { maySuspend: true });
  expect(facts).toMatchObject({
    authority: await far.authority.name(),
    state: 'Suspended',
    revocationChecked: true,
  });
  expect(facts.anchors.map(({ AnchorID }) => AnchorID)).toEqual([far.name, (await anchorOf(far)).AnchorID]);
});
