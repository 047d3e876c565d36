import { describe, expect, test } from 'vitest';
import { signatures } from '../../src/crypto/algorithms.js';
import { DAY, formatTime, HOUR, MINUTE, SECOND } from '../../src/encoding/time.js';
import { readAnchor } from '../../src/objects/anchor.js';
import { createEvidence } from '../../src/objects/credential.js';
import {
  ADMIN,
  ED25519,
  foreignAnchor,
  idOf,
  newInstance,
  openAuthority,
  P256,
  refuses,
} from '../support/authority.js';
import { tempFolder } from '../support/index.js';

describe('own anchors', () => {
  test('the first start makes one P-256 anchor for a year, and later starts keep it', async () => {
    const data = tempFolder();
    const { authority, clock } = await openAuthority({ data });
    const list = await authority.anchors.list();
    expect(list.anchors.map(readAnchor)).toMatchObject([
      { publicKey: { algorithm: P256 }, notAfter: clock() + 365 * DAY },
    ]);
    await authority.close();
    const again = await openAuthority({ data, firstAnchor: { algorithm: ED25519 } });
    expect(await again.authority.anchors.list()).toEqual(list);
    expect([authority.isNew, again.authority.isNew]).toEqual([true, false]);
  });

  test.each(signatures.names)('an anchor for %s issues what verifies', async (algorithm) => {
    const { issue, verifier } = await openAuthority({ firstAnchor: { algorithm } });
    const credential = await issue('a');
    expect(credential.Signature.Algorithm).toBe(algorithm);
    expect((await verifier()).verifyLifecycleCredential(credential).valid).toBe(true);
  });

  test.each([
    ['prose', 'OSD-TIM-V1.5', /^MFkw[\w-]+$/],
    ['schema', 'OSD-STM-V1.5', /^3059[0-9A-F]+$/],
  ])('are listed in the %s edition', async (edition, Header, key) => {
    const { authority, issue, verifier } = await openAuthority();
    const [anchor] = (await authority.anchors.list({ edition })).anchors;
    expect(anchor).toMatchObject({
      Validity: { NotAfter: { Header } },
      PublicKey: { KeyValue: expect.stringMatching(key) },
    });
    expect((await verifier(anchor)).verifyLifecycleCredential(await issue('a')).valid).toBe(true);
  });

  test('a successor is published at once, and signs after the wait', async () => {
    const { authority, clock, issue, anchorIds, judge } = await openAuthority();
    const [first] = await anchorIds();
    await authority.anchors.trust(foreignAnchor(clock()).json, {}, ADMIN);
    const { anchor, activatesAt } = await authority.anchors.rotate({}, ADMIN);
    expect(activatesAt).toBe(formatTime(clock() + HOUR));
    clock.advance(HOUR - 1);
    const earlier = await issue('a');
    expect([earlier.Issuer.KeyID, await anchorIds()]).toEqual([first, [first, anchor.AnchorID, 'foreign']]);
    clock.advance(1);
    expect((await issue('a')).Issuer).toEqual({ Name: earlier.Issuer.Name, KeyID: anchor.AnchorID });
    expect(await anchorIds()).toEqual([anchor.AnchorID, first, 'foreign']);
    expect([await judge(earlier), await judge((await authority.anchors.list()).successions[0])]).toEqual([
      'valid',
      'valid',
    ]);
  });

  test('a rotation under way can be finished, but not doubled', async () => {
    const { authority, anchorIds, rotateNow } = await openAuthority();
    await refuses(rotateNow({ wait: 'PT1M' }), 'MalformedRequest', 'either');
    const { anchor } = await authority.anchors.rotate({ wait: 'P1D' }, ADMIN);
    await refuses(authority.anchors.rotate({}, ADMIN), 'AnchorInUse');
    await refuses(rotateNow({ algorithm: ED25519 }), 'AnchorInUse');
    expect((await rotateNow()).anchor).toEqual(anchor);
    expect(await anchorIds()).toEqual([anchor.AnchorID, expect.any(String)]);
  });

  test('a successor inherits algorithm and Policies, and takes over before its predecessor ends', async () => {
    const policies = { MaxCredentialLifetime: 'PT5M' };
    const { authority, clock } = await openAuthority({
      firstAnchor: { algorithm: ED25519, policies, lifetime: 'PT10M' },
    });
    expect(await authority.anchors.rotate({ wait: 'P1D' }, ADMIN)).toMatchObject({
      anchor: { PublicKey: { Algorithm: ED25519 }, Policies: policies },
      activatesAt: formatTime(clock() + 5 * MINUTE),
    });
  });

  test.each([
    [{ algorithm: 'PTF-ALGO-SIG-DILITHIUM2' }, 'UnsupportedAlgorithm'],
    [{ lifetime: 'PT0S' }, 'MalformedDuration'],
    [{ policies: { MaxCredentialLifetime: '86400' } }, 'MalformedDuration'],
    [{ policies: { AllowedAlgorithms: [ED25519] } }, 'PolicyViolation:AllowedAlgorithms'],
    [{ policies: { Allowed: [] } }, 'MalformedRequest'],
  ])('the choice %j is refused with %s', async (choice, code) => {
    const { anchorIds, rotateNow } = await openAuthority();
    await refuses(rotateNow(choice), code);
    await refuses(openAuthority({ firstAnchor: choice }), code);
    expect(await anchorIds()).toHaveLength(1);
  });

  test('only one that has been succeeded can be distrusted, which revokes what it issued', async () => {
    const { authority, issue, anchorIds, rotateNow, judge, verifier } = await openAuthority();
    const pinned = await authority.anchors.list();
    const [[first], old] = [await anchorIds(), await issue('a')];
    const { anchor } = await authority.anchors.rotate({}, ADMIN);
    for (const id of [first, anchor.AnchorID])
      await refuses(authority.anchors.distrust(id, ADMIN), 'AnchorInUse');
    await rotateNow();
    const [recent, informed] = [await issue('b'), await verifier(pinned)];
    expect(await authority.anchors.distrust(first, ADMIN)).toEqual({
      revoked: [idOf(old)],
      recoveryRequest: { Replaces: [first], Successor: anchor },
    });
    expect(await anchorIds()).toEqual([anchor.AnchorID]);
    informed.updateRevocations(await authority.revocations.list());
    expect([await judge(old), await judge(recent)]).toEqual(['UntrustedCredentialIssuer', 'valid']);
    expect([old, recent].map((one) => informed.verifyLifecycleCredential(one).reason)).toEqual([
      'UntrustedCredentialIssuer',
      undefined,
    ]);
  });
});

describe('foreign anchors', () => {
  test.each(['prose', 'schema'])(
    'one in the %s edition counts from trust to distrust, within its scope',
    async (edition) => {
      const { authority, clock, issue, judge } = await openAuthority();
      const foreign = foreignAnchor(clock(), { edition });
      const credential = foreign.issue('theirs/1');
      expect(await judge(credential)).toBe('UntrustedCredentialIssuer');
      await authority.anchors.trust(foreign.json, { scope: ['theirs/*'] }, ADMIN);
      expect(await authority.verify(credential)).toMatchObject({ valid: true, revocationChecked: false });
      await issue('theirs/2');
      for (const id of ['ours/1', 'theirs/2'])
        expect(await judge(foreign.issue(id))).toBe('PolicyViolation:AnchorScope');
      await authority.anchors.distrust('foreign', ADMIN);
      expect(await judge(credential)).toBe('UntrustedCredentialIssuer');
      await refuses(authority.anchors.distrust('nobody', ADMIN), 'NotFound');
    },
  );

  test('one that takes an ID, has ended or cannot be listed in both editions is refused', async () => {
    const { authority, clock, issue, anchorIds } = await openAuthority();
    const trust = (fields) => authority.anchors.trust(foreignAnchor(clock(), fields).json, {}, ADMIN);
    await Promise.all([trust(), issue('instance')]);
    const before = await anchorIds();
    for (const id of [...before, 'instance']) await refuses(trust({ id }), 'IdentifierTaken');
    await refuses(trust({ id: 'ended', notAfter: clock() - 1 }), 'ExpiredTrustAnchor');
    await refuses(
      trust({ id: 'ancient', notBefore: Date.parse('0001-01-01T00:00:00Z') }),
      'MalformedTime',
      'schema edition',
    );
    await refuses(trust({ id: 'two\nlines' }), 'MalformedObject');
    expect(await anchorIds()).toEqual(before);
    clock.advance(DAY + 1);
    expect(await anchorIds()).toEqual([before[0]]);
  });
});

describe('Policies', () => {
  const evidence = [createEvidence('AIF-EVID-CODE-HASH', Buffer.from('code'))];

  test.each([
    ['AllowedInstances', { AllowedAIMInstances: ['aim/*'] }, { AllowedAIMInstances: ['aim/'] }],
    [
      'AllowedInstances',
      { AllowedAIMInstances: [], AllowedProcessInstances: ['aim/1'] },
      { AllowedProcessInstances: [] },
    ],
    [
      'AllowedAlgorithms',
      { AllowedAlgorithms: [P256] },
      { AllowedAlgorithms: [P256, 'PTF-ALGO-HASH-SHA512'] },
    ],
    ['MaxCredentialLifetime', { MaxCredentialLifetime: 'PT1H' }, { MaxCredentialLifetime: 'PT59M' }],
  ])('%s: %j allows what %j refuses, when issuing and when verifying', async (rule, allowing, refusing) => {
    for (const [policies, expected] of [
      [allowing, 'valid'],
      [refusing, `PolicyViolation:${rule}`],
    ]) {
      const { authority, clock, issue, judge } = await openAuthority({ firstAnchor: { policies } });
      const foreign = foreignAnchor(clock(), { policies });
      await authority.anchors.trust(foreign.json, {}, ADMIN);
      expect(await judge(foreign.issue('aim/1', evidence))).toBe(expected);
      expect(
        await issue('aim/1', 'Created', { lifetime: 'PT1H', evidence }).then(judge, ({ code }) => code),
      ).toBe(expected);
    }
  });

  test("enrolment goes by the list for the instance's type, its specification and its algorithm", async () => {
    const policies = {
      AllowedAIMInstances: ['MMC-ASR-*'],
      AllowedProcessInstances: ['p'],
      AllowedAlgorithms: [P256],
    };
    const { authority, enrol, judge } = await openAuthority({ firstAnchor: { policies } });
    const specification = 'MMC-ASR-V2.0';
    await refuses(enrol('p'), 'PolicyViolation:AllowedInstances');
    await refuses(
      enrol('a', { specification, instanceType: 'ProcessInstance' }),
      'PolicyViolation:AllowedInstances',
    );
    const { body } = newInstance('a', { algorithm: ED25519 });
    await refuses(authority.enrol({ ...body, specification }, ADMIN), 'PolicyViolation:AllowedAlgorithms');
    expect(await judge((await enrol('p', { instanceType: 'ProcessInstance' })).instanceCredential)).toBe(
      'valid',
    );
    expect(await judge((await enrol('a', { specification })).instanceCredential)).toBe('valid');
  });
});

describe('validity', () => {
  test.each([
    ['an hour by default, backdated by 30 s', {}, undefined, -30 * SECOND, HOUR],
    ['backdated by a tenth of a short life', {}, 'PT10S', -SECOND, 10 * SECOND],
    ['a month by the calendar', {}, 'P1M', -30 * SECOND, 30 * DAY],
    ["cut to the issuer's end", { lifetime: 'PT20M' }, 'P9999Y', -30 * SECOND, 20 * MINUTE],
    [
      'cut to the Policies, backdating included',
      { policies: { MaxCredentialLifetime: 'PT10M' } },
      undefined,
      -30 * SECOND,
      570 * SECOND,
    ],
  ])('%s', async (_title, firstAnchor, lifetime, start, end) => {
    const { clock, issue, judge } = await openAuthority({ firstAnchor });
    const credential = await issue('a', 'Created', { lifetime });
    expect(credential.Validity).toEqual({
      NotBefore: formatTime(clock() + start),
      NotAfter: formatTime(clock() + end),
    });
    expect(await judge(credential)).toBe('valid');
    clock.advance(end + 30 * SECOND + 1);
    expect(await judge(credential)).toMatch(/^Expired/);
  });

  test('an expired issuer issues nothing and is not ready, until it is rotated', async () => {
    const { authority, clock, issue, enrol, judge } = await openAuthority({
      firstAnchor: { lifetime: 'P1D' },
    });
    await authority.checkReady();
    clock.advance(DAY);
    await refuses(issue('a'), 'ExpiredTrustAnchor', 'rotate');
    await refuses(enrol('a'), 'ExpiredTrustAnchor');
    await refuses(authority.checkReady(), 'Unavailable');
    await authority.anchors.rotate({}, ADMIN);
    expect(await judge(await issue('a'))).toBe('valid');
  });
});
