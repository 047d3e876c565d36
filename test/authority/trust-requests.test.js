import { describe, expect, test } from 'vitest';
import { DAY, formatTime, MINUTE } from '../../src/encoding/time.js';
import { createEvidence } from '../../src/objects/credential.js';
import { addSignature } from '../../src/objects/signature.js';
import {
  ADMIN,
  AWKWARD_ID,
  EDITIONS,
  foreignAnchor,
  ICR,
  idOf,
  newInstance,
  openAuthority,
  outcomeOf,
  PLC,
  refuses,
} from '../support/authority.js';
import { tempFolder } from '../support/index.js';

const NOT_PERMITTED = 'PolicyViolation:NotPermitted';

/** `self` and `peer` are Running, `idle` and `free` are Created, and only `free` may run itself. */
async function cast(options) {
  const kit = await openAuthority(options);
  const [self, peer, idle, free] = await Promise.all(
    ['self', 'peer', 'idle', 'free'].map((id) => kit.enrol(id, { mayRun: id === 'free' })),
  );
  const anchor = foreignAnchor(kit.clock());
  await kit.authority.anchors.trust(anchor.json, {}, ADMIN);
  const [own, theirs] = await Promise.all([
    kit.issue('self', 'Running'),
    kit.issue('peer', 'Running'),
    kit.issue('bare'),
  ]);
  const credentials = { $own: idOf(own), $theirs: idOf(theirs), $superseded: idOf(peer.lifecycleCredential) };
  return { ...kit, self, peer, idle, free, anchor, credentials };
}

const resigned = ({ Signature, KeyID, ...message }, sender, edition = 'prose') =>
  addSignature(message, message, sender, edition);

describe.each(EDITIONS)('in the %s edition', (edition) => {
  test.each([
    [
      'self',
      'EstablishTrust',
      'CII',
      'peer',
      { instanceId: 'peer', state: 'Running', revocationChecked: true },
    ],
    ['anchor', 'EstablishTrust', PLC, '$theirs', { instanceId: 'peer' }],
    ['self', 'EstablishTrust', PLC, '$superseded', 'SupersededCredential'],
    ['self', 'EstablishTrust', 'CII', 'idle', 'InvalidLifecycleState'],
    ['self', 'EstablishTrust', 'CII', 'bare', 'MissingInstanceCredential'],
    ['self', 'EstablishTrust', 'CII', 'nobody', 'NotFound'],
    ['self', 'EstablishTrust', 'CII', '', 'MalformedRequest'],
    ['self', 'EstablishTrust', 'TLSCertificate', 'AB', 'InvalidBinding'],
    ['self', 'VerifyCredential', PLC, '$theirs', { type: PLC, state: 'Running' }],
    ['anchor', 'VerifyCredential', ICR, 'idle', { type: ICR, instanceId: 'idle' }],
    ['self', 'VerifyCredential', PLC, '$superseded', 'SupersededCredential'],
    ['self', 'VerifyCredential', ICR, 'bare', 'MissingInstanceCredential'],
    ['self', 'VerifyCredential', PLC, 'nothing', 'NotFound'],
    ['self', 'IssueCredential', PLC, 'self', { ProcessInstanceID: 'self', LifecycleState: 'Running' }],
    ['self', 'IssueCredential', ICR, 'self', { Subject: { InstanceID: 'self' } }],
    ['self', 'IssueCredential', 'CII', 'self', 'MalformedRequest'],
    ['self', 'IssueCredential', PLC, 'peer', NOT_PERMITTED],
    ['anchor', 'IssueCredential', PLC, 'foreign', NOT_PERMITTED],
    ['self', 'RevokeCredential', PLC, '$own', { revoked: { length: 1 } }],
    ['self', 'RevokeCredential', 'CII', 'self', { revoked: { length: 3 } }],
    ['self', 'RevokeCredential', PLC, '$theirs', NOT_PERMITTED],
    ['self', 'RevokeCredential', 'CII', 'peer', NOT_PERMITTED],
    ['anchor', 'RevokeCredential', PLC, '$theirs', NOT_PERMITTED],
    ['self', 'UpdateLifecycleState', PLC, 'self#Suspended', { LifecycleState: 'Suspended' }],
    ['self', 'UpdateLifecycleState', PLC, 'self#Terminated', { LifecycleState: 'Terminated' }],
    ['free', 'UpdateLifecycleState', PLC, 'free#Running', { LifecycleState: 'Running' }],
    ['idle', 'UpdateLifecycleState', PLC, 'idle#Running', NOT_PERMITTED],
    ['idle', 'UpdateLifecycleState', PLC, 'idle#Configured', NOT_PERMITTED],
    ['free', 'UpdateLifecycleState', PLC, 'idle#Running', NOT_PERMITTED],
    ['anchor', 'UpdateLifecycleState', PLC, 'peer#Suspended', NOT_PERMITTED],
    ['self', 'UpdateLifecycleState', PLC, 'self#Created', 'ForbiddenTransition'],
    ['self', 'UpdateLifecycleState', PLC, 'self#suspended', 'MalformedRequest'],
    ['self', 'UpdateLifecycleState', PLC, 'self', 'MalformedRequest'],
    ['self', 'ReceiveDatasetX', 'CII', 'peer', NOT_PERMITTED],
    ['self', 'ReceiveDatasetX', 'CII', 'idle', 'InvalidLifecycleState'],
  ])('%s asks %s of the %s %j: %j', async (sender, operation, targetType, target, expected) => {
    const kit = await cast();
    const request = kit.request(kit[sender], operation, kit.credentials[target] ?? target, {
      targetType,
      edition,
    });
    const response = (await kit.authority.answer(request)).response;
    const isRefused = typeof expected === 'string';
    expect(outcomeOf(response)).toMatchObject(
      isRefused ? { code: expected, payload: undefined } : { code: 'Success', payload: expected },
    );
    expect(typeof response.Signature).toBe(typeof request.Signature);
    expect((await kit.verifier()).verifyResponse(response, request).reason).toBe(
      isRefused ? 'RequestRefused' : undefined,
    );
    expect(await kit.lastRecord()).toMatchObject({
      Actor: kit[sender].id,
      Operation: `TrustRequest:${operation}`,
      Status: isRefused ? 'Failure' : 'Success',
    });
  });

  test.each([
    [-5 * MINUTE - 1, 'StaleMessage'],
    [-5 * MINUTE, 'Success'],
    [5 * MINUTE, 'Success'],
    [5 * MINUTE + 1, 'StaleMessage'],
  ])('a request dated %i ms from now: %s', async (offset, code) => {
    const { ask, self, clock } = await cast();
    expect((await ask(self, 'EstablishTrust', 'peer', { edition, now: clock() + offset })).code).toBe(code);
  });

  test('a forged request gets a signed Failure, and does not spend the MessageID', async () => {
    const { authority, request, send, judge, self } = await cast();
    const genuine = request(self, 'EstablishTrust', 'peer', { edition });
    for (const [forged, code] of [
      [{ ...genuine, Request: { ...genuine.Request, TargetID: 'self' } }, 'InvalidMessageSignature'],
      [resigned(genuine, newInstance('self'), edition), 'InvalidMessageSignature'],
      [request(newInstance('stranger'), 'EstablishTrust', 'peer', { edition }), 'UnknownSigner'],
      [request(newInstance('bare'), 'EstablishTrust', 'peer', { edition }), 'UnknownSigner'],
    ]) {
      const response = (await authority.answer(forged)).response;
      expect([outcomeOf(response).code, await judge(response)]).toEqual([code, 'valid']);
    }
    expect((await send(genuine)).code).toBe('Success');
  });
});

describe('replay', () => {
  const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
  const withOtherS = (hex) =>
    hex.slice(0, 64) +
    (P256_ORDER - BigInt(`0x${hex.slice(64)}`)).toString(16).toUpperCase().padStart(64, '0');

  test.each([
    ['as it was', (message) => message],
    ['with the other s', (message) => ({ ...message, Signature: withOtherS(message.Signature) })],
    ['with its members reordered', (message) => Object.fromEntries(Object.entries(message).reverse())],
    ['signed again in the other edition', resigned],
  ])('a request that comes again %s is refused', async (_title, disguise) => {
    const { request, send, judge, self } = await cast();
    const message = request(self, 'EstablishTrust', 'peer', { edition: 'schema' });
    expect((await send(message)).code).toBe('Success');
    const again = disguise(message, self);
    expect([await judge(again), (await send(again)).code]).toEqual(['valid', 'ReplayedMessage']);
  });

  test("one sender's MessageID does not spend another's", async () => {
    const { request, send, self, peer } = await cast();
    const message = request(self, 'EstablishTrust', 'peer');
    for (const each of [message, resigned({ ...message, RequesterID: 'peer' }, peer)])
      expect((await send(each)).code).toBe('Success');
  });

  test('of twenty copies at once, to two authorities on one folder, one is accepted', async () => {
    const data = tempFolder();
    const first = await cast({ data });
    const second = await openAuthority({ data });
    const message = first.request(first.self, 'IssueCredential', 'self');
    const outcomes = await Promise.all(
      Array.from({ length: 20 }, (_, index) => [first, second][index % 2].send(message)),
    );
    expect(outcomes.map(({ code }) => code).sort()).toEqual([
      ...Array(19).fill('ReplayedMessage'),
      'Success',
    ]);
  });

  test('it is remembered across a restart and pruning, for as long as it is fresh', async () => {
    const data = tempFolder();
    const { authority, clock, request, send, self } = await cast({ data });
    const message = request(self, 'EstablishTrust', 'peer', { now: clock() + 5 * MINUTE });
    expect((await send(message)).code).toBe('Success');
    await authority.close();
    clock.advance(10 * MINUTE);
    const restarted = await openAuthority({ data, clock });
    await restarted.authority.prune();
    expect((await restarted.send(message)).code).toBe('ReplayedMessage');
  });

  test('a refused request cannot be replayed once it would succeed', async () => {
    const { request, send, ask, issue, idle } = await cast();
    const message = request(idle, 'UpdateLifecycleState', 'idle#Suspended');
    expect((await send(message)).code).toBe('ForbiddenTransition');
    await issue('idle', 'Running');
    expect((await send(message)).code).toBe('ReplayedMessage');
    expect((await ask(idle, 'UpdateLifecycleState', 'idle#Suspended')).code).toBe('Success');
  });
});

describe('standing', () => {
  test.each([
    ['self', 'RevokedInstance', ({ authority }) => authority.revoke({ instanceId: 'self' }, ADMIN)],
    ['self', 'InvalidLifecycleState', ({ issue }) => issue('self', 'Terminated')],
    [
      'self',
      'MissingInstanceCredential',
      ({ authority, self }) => authority.revoke({ credentialId: idOf(self.instanceCredential) }, ADMIN),
    ],
    ['self', 'ExpiredInstanceCredential', ({ clock }) => clock.advance(DAY + MINUTE)],
    [
      'self',
      'RevokedCredential',
      async ({ authority, rotateNow, self }) => {
        await rotateNow();
        await authority.anchors.distrust(self.instanceCredential.Issuer.KeyID, ADMIN);
      },
    ],
    ['anchor', 'UnknownSigner', ({ authority }) => authority.anchors.distrust('foreign', ADMIN)],
    ['anchor', 'ExpiredTrustAnchor', ({ clock }) => clock.advance(DAY + MINUTE)],
  ])('%s loses it: %s', async (sender, code, event) => {
    const kit = await cast();
    const ask = async () => (await kit.ask(kit[sender], 'EstablishTrust', 'peer')).code;
    expect(await ask()).toBe('Success');
    await event(kit);
    expect(await ask()).toBe(code);
  });

  test('an instance whose PLC was revoked is not trusted, and can only end itself', async () => {
    const { authority, ask, self, peer, credentials } = await cast();
    await authority.revoke({ credentialId: credentials.$own }, ADMIN);
    expect((await ask(peer, 'EstablishTrust', 'self')).code).toBe('MissingLifecycleCredential');
    expect((await ask(self, 'IssueCredential', 'self')).code).toBe('RevokedCredential');
    expect((await ask(self, 'UpdateLifecycleState', 'self#Suspended')).code).toBe('RevokedCredential');
    expect((await ask(self, 'UpdateLifecycleState', 'self#Terminated')).code).toBe('Success');
  });

  test("an instance keeps the administrator's lifetime and Evidence, and cannot shed them by waiting", async () => {
    const { authority, clock, enrol, issue, ask } = await openAuthority();
    const instance = await enrol(AWKWARD_ID, { lifetime: 'P30D' });
    const evidence = [createEvidence('AIF-EVID-CODE-HASH', Buffer.from('code'))];
    await issue(AWKWARD_ID, 'Running', { lifetime: 'PT2M', evidence });
    clock.advance(3 * MINUTE);
    expect((await ask(instance, 'UpdateLifecycleState', `${AWKWARD_ID}#Suspended`)).payload).toMatchObject({
      Evidence: evidence,
      Validity: { NotAfter: formatTime(clock() + 2 * MINUTE) },
    });
    clock.advance(8 * DAY);
    await authority.prune();
    expect((await ask(instance, 'IssueCredential', AWKWARD_ID)).code).toBe('RevokedCredential');
  });
});

test('a Trust Response is no Trust Request', async () => {
  const { authority, request, self } = await cast();
  const response = (await authority.answer(request(self, 'EstablishTrust', 'peer'))).response;
  await refuses(authority.answer(response), 'MalformedObject', 'TrustRequest is due');
});
