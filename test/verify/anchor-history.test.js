import { expect, test } from 'vitest';
import { generateSigner } from '../../src/crypto/keys.js';
import { DAY, MINUTE } from '../../src/encoding/time.js';
import { Verifier } from '../../src/verify/verifier.js';
import { manualClock } from '../support/index.js';
import { heldAnchor, reasonOf, recoveryOf } from '../support/live.js';

const UNTRUSTED = 'UntrustedCredentialIssuer';
const KEY = generateSigner();

/** A verifier that has pinned `a`, which lasts a day, and the recovery key. */
function scene() {
  const clock = manualClock();
  const anchor = (id, life) => heldAnchor(id, clock, life);
  const [a, b, c, d] = [anchor('a-1', DAY), anchor('b-2'), anchor('c-3'), anchor('d-4')];
  const start = (...anchors) => new Verifier({ anchors, revocations: [], recoveryKey: KEY.publicKey, clock });
  let verifier = start(a.json);
  const restart = () => {
    verifier = start(JSON.stringify(verifier.currentAnchors()), a.json);
  };
  const take = (list) => {
    try {
      verifier.updateRevocations(list);
      return 'taken';
    } catch (error) {
      return error.code;
    }
  };
  const judge = (...issuers) => issuers.map((issuer) => reasonOf(verifier, issuer.issue()));
  return { clock, anchor, a, b, c, d, take, judge, restart };
}

test('a withdrawn anchor vouches for nobody', () => {
  for (const [withdrawn, outcome, verdict] of [
    [false, 'taken', 'valid'],
    [true, 'UnknownSigner', UNTRUSTED],
  ]) {
    const { a, b, take, judge } = scene();
    expect(take(b.list({ Successions: [a.names(b)], Withdrawals: withdrawn ? [a.withdrawal] : [] }))).toBe(
      outcome,
    );
    // Leaving the withdrawal out of a later list does not undo it.
    expect(take(b.list({ Successions: [a.names(b)] }))).toBe(outcome);
    expect(judge(a, b)).toEqual([verdict, verdict]);
  }
});

test('only its own key withdraws an anchor', () => {
  const { anchor, a, take, judge } = scene();
  expect([take(a.list()), take(a.list({ Withdrawals: [anchor(a.id).withdrawal] }))]).toEqual([
    'taken',
    'InvalidSignature',
  ]);
  expect(judge(a)).toEqual(['valid']);
});

test('a retired key can name no second successor, sign no list, and withdraw only itself', () => {
  const { a, b, c, take, judge } = scene();
  expect(take(b.list({ Successions: [a.names(b)] }))).toBe('taken');
  expect(take(c.list({ Successions: [a.names(c)] }))).toBe('UnknownSigner');
  expect(take(a.list({ Epoch: 9 }))).toBe('StaleRevocationList');
  expect(take(a.list({ Withdrawals: [a.withdrawal] }))).toBe('UnknownSigner');
  expect(judge(a, b, c)).toEqual([UNTRUSTED, 'valid', UNTRUSTED]);
});

test.each([
  [5 * MINUTE, 'taken'],
  [5 * MINUTE + 1, 'UnknownSigner'],
])('the succession of an anchor that ended %d ms ago is %s', (late, outcome) => {
  const { clock, a, b, take } = scene();
  clock.advance(DAY + late);
  expect(take(b.list({ Successions: [a.names(b)] }))).toBe(outcome);
});

test("a list covers its signer's successor while the signer lasts, and no later anchor", () => {
  const { clock, a, b, c, take, judge } = scene();
  clock.advance(DAY);
  take(a.list({ Successions: [a.names(b), b.names(c)] }));
  expect(judge(b, c)).toEqual(['valid', 'RevocationUnknown']);
  clock.advance(1);
  expect(judge(b)).toEqual(['RevocationUnknown']);
});

test.each([
  ['an ID of its own', 'thief'],
  ['the ID of the successor that was waiting', 'b-2'],
  ['the ID of the recovered anchor', 'c-3'],
  ['the ID of a later anchor', 'd-4'],
])("a recovery prevails over a thief's successor with %s", (_, id) => {
  const { anchor, a, b, c, d, take, judge } = scene();
  const thief = anchor(id);
  expect(take(thief.list({ Successions: [a.names(thief)], Epoch: 99 }))).toBe('taken');
  expect(judge(thief)).toEqual(['valid']);
  const history = {
    Successions: [a.names(b), c.names(d)],
    Withdrawals: [a.withdrawal, b.withdrawal],
    Recoveries: [recoveryOf(KEY, [b, a], c)],
  };
  expect([take(c.list(history)), take(d.list(history))]).toEqual(['taken', 'taken']);
  expect(take(thief.list({ Successions: [a.names(thief)], Epoch: 100 }))).not.toBe('taken');
  expect(judge(a, b, c, d)).toEqual([UNTRUSTED, UNTRUSTED, 'valid', 'valid']);
  expect(judge(thief)[0]).toMatch(/^(Untrusted|Invalid)/);
});

test('a run of successors does not make the verifier forget the anchor that a recovery names', () => {
  const { clock, anchor, a, b, take, judge } = scene();
  const run = Array.from({ length: 20 }, (_, n) => anchor(`thief-${n}`));
  const [last, Successions] = [run.at(-1), run.map((next, n) => (run[n - 1] ?? a).names(next))];
  expect(take(last.list({ Successions }))).toBe('taken');
  clock.advance(7 * DAY);
  expect([take(last.list()), take(b.list({ Recoveries: [recoveryOf(KEY, [a], b)] }))]).toEqual([
    'taken',
    'taken',
  ]);
  expect(judge(last, b)).toEqual([UNTRUSTED, 'valid']);
});

test('only the pinned key recovers, and only what it signed', () => {
  const { a, b, c, take } = scene();
  const genuine = recoveryOf(KEY, [a], b);
  expect(take(b.list({ Recoveries: [recoveryOf(generateSigner(), [a], b)] }))).toBe('UnknownSigner');
  expect(take(c.list({ Recoveries: [{ ...genuine, Successor: c.json }] }))).toBe('InvalidSignature');
  expect(take(b.list({ Recoveries: [genuine] }))).toBe('taken');
});

test.each([true, false])('an older recovery cannot be played again (seen before: %s)', (seen) => {
  const { a, b, c, take, judge } = scene();
  const older = b.list({ Recoveries: [recoveryOf(KEY, [a], b)] });
  if (seen) expect(take(older)).toBe('taken');
  expect(take(c.list({ Recoveries: [recoveryOf(KEY, [b, a], c)] }))).toBe('taken');
  expect(take(older)).toBe('UnknownSigner');
  expect(judge(a, b, c)).toEqual([UNTRUSTED, UNTRUSTED, 'valid']);
});

test('saved anchors keep a retired key retired, a withdrawn one withdrawn, and the way to a recovery', () => {
  const { a, b, c, d, take, judge, restart } = scene();
  take(b.list({ Successions: [a.names(b)] }));
  restart();
  expect(take(c.list({ Successions: [a.names(c)] }))).toBe('UnknownSigner');
  take(b.list({ Withdrawals: [a.withdrawal] }));
  restart();
  expect([take(b.list()), ...judge(a, b)]).toEqual(['taken', UNTRUSTED, 'valid']);
  expect(take(d.list({ Recoveries: [recoveryOf(KEY, [a], d)] }))).toBe('taken');
  expect(judge(b, d)).toEqual([UNTRUSTED, 'valid']);
});

test('a recovery replaces all that it names, also anchors that were pinned one by one', () => {
  const { clock, anchor, a, b, c } = scene();
  const thief = anchor('thief');
  const verifier = new Verifier({
    anchors: [a.json, b.json],
    revocations: [thief.list({ Successions: [a.names(thief)] }), b.list()],
    recoveryKey: KEY.publicKey,
    clock,
  });
  const judge = () => [a, thief, b, c].map((issuer) => reasonOf(verifier, issuer.issue()));
  expect(judge()).toEqual(['valid', 'valid', 'valid', UNTRUSTED]);
  verifier.updateRevocations(c.list({ Recoveries: [recoveryOf(KEY, [b, a], c)] }));
  expect(judge()).toEqual([UNTRUSTED, UNTRUSTED, UNTRUSTED, 'valid']);
});
