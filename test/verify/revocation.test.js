import { describe, expect, test } from 'vitest';
import { signStatement } from '../../src/objects/statement.js';
import { party } from '../support/parties.js';
import {
  anchorOf,
  HOUR,
  history,
  ISSUER,
  iso,
  resigned,
  revocationList,
  samples,
  succession,
  verifier,
} from '../support/samples.js';
import { edited, outcome, reasonOf } from '../support/values.js';

const { lifecycleCredential: plc, instanceCredential } = samples('prose');
const [SECOND, THIRD] = [party('urn:example:second'), party('urn:example:third')];
const naming = (CredentialID, Status = 'Revoked') => ({ Entries: [{ CredentialID, Status }] });
const judge = (options, credential = plc) => reasonOf(verifier(options).verifyAnyObject(credential));

test.each([
  ['a list that names another', 'valid', naming('plc-2'), 0],
  ['a list that names it', 'RevokedCredential', naming('plc-1'), 0],
  ['a change of state', 'SupersededCredential', naming('plc-1', 'Superseded'), 0],
  ['a list at the end of its life', 'valid', {}, HOUR / 2 + 30_000],
  ['an expired list', 'StaleRevocationList', {}, HOUR / 2 + 30_001],
  ['an expired list that names it', 'RevokedCredential', naming('plc-1'), HOUR],
  [
    'a list made long after it ended',
    'RevocationUnknown',
    { IssuedAt: iso(2 * HOUR), ExpiresAt: iso(3 * HOUR) },
    0,
  ],
])('with %s, a PLC is %s', (_, reason, members, after) => {
  expect(judge({ revocations: [revocationList(members)], after })).toBe(reason);
});

test('an Instance Credential can be revoked', () => {
  expect(
    ['plc-1', 'icr-1'].map((id) => judge({ revocations: [revocationList(naming(id))] }, instanceCredential)),
  ).toEqual(['valid', 'RevokedCredential']);
});

test('what no list can speak for is refused', () => {
  expect(judge({ revocations: [] })).toBe('RevocationUnknown');
  expect(judge({ anchors: [ISSUER, SECOND].map(anchorOf), revocations: [revocationList({}, SECOND)] })).toBe(
    'RevocationUnknown',
  );
  expect(
    judge({ revocations: [revocationList()] }, resigned(plc, { ProcessLifecycleCredentialID: undefined })),
  ).toBe('RevocationUnknown');
});

const HELD = { Epoch: 2, Number: 5 };
test.each([
  ['a higher number', 'accepted', revocationList({ Epoch: 2, Number: 6 })],
  ['a new epoch', 'accepted', revocationList({ Epoch: 3, Number: 0 })],
  ['a later signing', 'accepted', revocationList({ ...HELD, IssuedAt: iso(1) })],
  ['a lower number', 'StaleRevocationList', revocationList({ Epoch: 2, Number: 4, IssuedAt: iso(1) })],
  ['an old epoch', 'StaleRevocationList', revocationList({ Epoch: 1, Number: 9 })],
  ['an earlier signing', 'StaleRevocationList', revocationList({ ...HELD, IssuedAt: iso(-1) })],
  [
    'its entries taken out',
    'InvalidSignature',
    edited(revocationList({ ...HELD, ...naming('plc-1') }), { Entries: [] }),
  ],
  ['an unknown signer', 'UnknownSigner', revocationList(HELD, SECOND)],
  ['another shape', 'MalformedObject', plc],
])('an update with %s is %s, and a refusal keeps the list held', (_, result, list) => {
  const holder = verifier({ revocations: [revocationList({ ...HELD, ...naming('plc-1') })] });
  expect(outcome(() => holder.updateRevocations(list))).toMatch(new RegExp(`^${result}`));
  expect(reasonOf(holder.verifyLifecycleCredential(plc))).toBe(
    result === 'accepted' ? 'valid' : 'RevokedCredential',
  );
});

test('a list has its own limit on size', () => {
  const revocations = [revocationList(naming('x'.repeat(2_000_000)))];
  expect(judge({ revocations })).toBe('valid');
  expect(outcome(() => verifier({ revocations, limits: { listBytes: 2_000_000 } }))).toMatch(
    /^LimitExceeded/,
  );
});

test('a member too long for a pattern is a refusal', () => {
  const list = JSON.stringify(edited(revocationList(), { 'Signature.Value': `${'A'.repeat(20_000_000)}€` }));
  expect(outcome(() => verifier({ revocations: [list] }))).toMatch(/^(LimitExceeded|MalformedObject)/);
});

describe('after rotations', () => {
  const [first, second] = [succession(ISSUER, SECOND), succession(SECOND, THIRD)];
  const listBy = (by, Successions, members) =>
    revocationList({ History: history({ Successions }), ...members }, by);

  test("a successor's list covers the credentials of the anchors before it", () => {
    expect(judge({ revocations: [listBy(THIRD, [second, first])] })).toBe('valid');
    expect(judge({ revocations: [listBy(THIRD, [first, second], naming('plc-1'))] })).toBe(
      'RevokedCredential',
    );
    const { anchors } = verifier({ revocations: [listBy(THIRD, [first, second])] }).currentAnchors();
    expect(anchors.map(({ AnchorID }) => AnchorID)).toEqual([ISSUER.id, SECOND.id, THIRD.id]);
  });

  test('an anchor that signed its own withdrawal is dropped, and vouches for no successor', () => {
    const Withdrawals = [signStatement(ISSUER, { Type: 'mpai-ptf/anchor-withdrawal' })];
    const list = revocationList({ History: history({ Successions: [first], Withdrawals }) }, SECOND);
    const [knowing, behind] = [listBy(SECOND, [first]), revocationList()].map((held) =>
      verifier({ revocations: [held] }),
    );
    expect(reasonOf(knowing.verifyAnyObject(plc))).toBe('valid');
    knowing.updateRevocations(list);
    expect(outcome(() => behind.updateRevocations(list))).toMatch(/^UnknownSigner/);
    for (const holder of [knowing, behind])
      expect(holder.verifyAnyObject(plc).reason).toBe('UntrustedCredentialIssuer');
  });

  test('a bare key reads its own list', () => {
    const options = {
      anchors: [],
      trustedKey: THIRD.signer.publicKey,
      revocations: [listBy(THIRD, [first, second])],
    };
    expect(judge(options, samples('prose', { issuer: THIRD }).lifecycleCredential)).toBe('valid');
  });

  const expired = edited(anchorOf(SECOND), { 'Validity.NotAfter.Data': iso(-60_000) });
  test.each([
    ['a missing link', 'UnknownSigner', listBy(THIRD, [first])],
    ['a circle', 'UnknownSigner', listBy(THIRD, [first, succession(SECOND, ISSUER)])],
    ['a predecessor that did not sign', 'InvalidSignature', listBy(SECOND, [resigned(first, {}, SECOND)])],
    [
      'a successor that did not sign',
      'InvalidSignature',
      listBy(SECOND, [succession(ISSUER, { ...THIRD, id: SECOND.id }, { Successor: anchorOf(SECOND) })]),
    ],
    [
      'an agreement to follow another',
      'SignerMismatch',
      listBy(SECOND, [succession(ISSUER, SECOND, { PredecessorID: THIRD.id })]),
    ],
    [
      "another key under the successor's ID",
      'InvalidSignature',
      listBy({ ...THIRD, id: SECOND.id }, [first]),
    ],
    [
      'an expired successor',
      'ExpiredTrustAnchor',
      listBy(SECOND, [succession(ISSUER, SECOND, { Successor: expired })]),
    ],
  ])('a list with %s is %s', (_, reason, list) => {
    expect(outcome(() => verifier({ revocations: [list] }))).toMatch(new RegExp(`^${reason}:`));
  });
});
