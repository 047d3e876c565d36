import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { generateSigner, PublicKey } from '../../src/crypto/keys.js';
import { DAY, formatTime, HOUR, MINUTE, SECOND } from '../../src/encoding/time.js';
import { createTrustAnchor } from '../../src/objects/anchor.js';
import { signLifecycleCredential } from '../../src/objects/credential.js';
import { Verifier } from '../../src/verify/verifier.js';
import { manualClock } from '../support/index.js';
import { heldAnchor, recoveryOf } from '../support/live.js';
import { samples, verifier as sampleVerifier } from '../support/samples.js';
import { outcome, reasonOf, seeded } from '../support/values.js';

const KEY = generateSigner();
const SKEW = 30 * SECOND;

/** Counts the signatures that are verified, which tells a remembered credential from one checked afresh. */
function signaturesDuring(work) {
  const spy = vi.spyOn(PublicKey.prototype, 'verify');
  onTestFinished(() => spy.mockRestore());
  spy.mockClear();
  work();
  return spy.mock.calls.length;
}

/** A verifier that remembers a credential by `a`, which lasts an hour. */
function scene({ life = DAY, listLife = 2 * HOUR } = {}) {
  const clock = manualClock();
  const [a, b] = [heldAnchor('a', clock, life), heldAnchor('b', clock)];
  const revocations = [a.list({ ExpiresAt: formatTime(clock() + listLife) })];
  const verifier = new Verifier({ anchors: [a.json], revocations, recoveryKey: KEY.publicKey, clock });
  const text = JSON.stringify(a.issue());
  const judge = () => reasonOf(verifier.verifyLifecycleCredential(text));
  expect(signaturesDuring(() => expect([judge(), judge()]).toEqual(['valid', 'valid']))).toBe(1);
  const take = (list) => outcome(() => verifier.updateRevocations(list));
  return { clock, a, b, verifier, text, judge, take };
}

test.each([
  ['the credential', {}, HOUR, 'ExpiredLifecycleCredential'],
  ['its anchor', { life: HOUR }, HOUR, 'ExpiredTrustAnchor'],
  ['the list', { listLife: MINUTE }, MINUTE, 'StaleRevocationList'],
])('a verdict does not outlast %s', (_, options, end, reason) => {
  const { clock, judge } = scene(options);
  clock.advance(end + SKEW);
  expect(judge()).toBe('valid');
  clock.advance(1);
  expect(judge()).toBe(reason);
});

test('nor does it hold before its time, when the clock is set back', () => {
  const { clock, judge } = scene();
  clock.advance(-SKEW - 1);
  expect(judge()).toBe('CredentialNotYetValid');
});

const named = (Status) => ({ Number: 1, Entries: [{ CredentialID: 'plc', Status }] });

test.each([
  ['a list', ({ a }) => a.list(named('Revoked')), 'RevokedCredential'],
  ['a change', ({ a }) => a.change({ After: 0, ...named('Superseded') }), 'SupersededCredential'],
  ['a withdrawal', ({ a }) => a.list({ Withdrawals: [a.withdrawal] }), 'UntrustedCredentialIssuer'],
  [
    'a recovery',
    ({ a, b }) => b.list({ Recoveries: [recoveryOf(KEY, [a], b)] }),
    'UntrustedCredentialIssuer',
  ],
])('%s counts at once', (_, news, reason) => {
  const parts = scene();
  parts.take(news(parts));
  expect(parts.judge()).toBe(reason);
});

test('a list that revokes all before a time goes by when a remembered credential was issued', () => {
  const { clock, a, verifier, take } = scene();
  const now = clock();
  const terms = { id: 'early', issuer: a, issuerName: a.id, now, edition: 'prose' };
  const early = signLifecycleCredential(
    { ...terms, notBefore: now - MINUTE, notAfter: now + HOUR },
    'i',
    'Running',
  );
  const reasons = [-MINUTE, 0, 1].map((offset) => {
    take(a.list({ RevokedBefore: formatTime(now + offset) }));
    return reasonOf(verifier.verifyLifecycleCredential(early));
  });
  expect(reasons).toEqual(['valid', 'valid', 'RevokedCredential']);
});

test("a thief's credential falls when a recovery gives the thief's ID to another key", () => {
  const { clock, a, b, verifier, take } = scene();
  const thief = heldAnchor(b.id, clock);
  const forged = JSON.stringify(thief.issue());
  expect(take(thief.list({ Successions: [a.names(thief)] }))).toBe('accepted');
  expect(reasonOf(verifier.verifyLifecycleCredential(forged))).toBe('valid');
  expect(take(b.list({ Recoveries: [recoveryOf(KEY, [a], b)] }))).toBe('accepted');
  expect(reasonOf(verifier.verifyLifecycleCredential(forged))).toBe('InvalidLifecycleCredentialSignature');
});

test('a verdict does not carry over to the same key under stricter Policies', () => {
  const { clock, a, text } = scene();
  const validity = { notBefore: clock() - DAY, notAfter: clock() + DAY };
  const policies = { MaxCredentialLifetime: 'PT1M' };
  const anchors = [createTrustAnchor({ id: a.id, publicKey: a.signer.publicKey, ...validity, policies })];
  const stricter = new Verifier({ anchors, revocations: [a.list()], clock });
  expect(reasonOf(stricter.verifyLifecycleCredential(text))).toBe('PolicyViolation:MaxCredentialLifetime');
});

test('a caller who changes a verdict or an input changes no later verdict', () => {
  const verifier = sampleVerifier();
  const object = samples('prose').lifecycleCredential;
  const bytes = Buffer.from(JSON.stringify(object));
  const original = Buffer.from(bytes);
  const expected = structuredClone(verifier.verifyAnyObject(original));
  expect(expected).toMatchObject({ valid: true, evidence: [{ Value: 'YWJj' }] });

  for (const input of [object, bytes]) {
    const verdict = verifier.verifyLifecycleCredential(input);
    Reflect.set(verdict, 'state', 'Created');
    Reflect.set(verdict.evidence[0], 'Value', 'AA');
    Reflect.set(verdict.evidence, 'length', 0);
    expect(verifier.verifyLifecycleCredential(input)).toEqual(expected);
  }
  object.LifecycleState = 'Created';
  bytes.write('Created', bytes.indexOf('Running'));
  for (const input of [object, bytes])
    expect(reasonOf(verifier.verifyLifecycleCredential(input))).toBe('InvalidLifecycleCredentialSignature');
  expect(verifier.verifyLifecycleCredential(original)).toEqual(expected);
});

test('what was accepted as one kind, or in one encoding, is not taken for another', () => {
  const verifier = sampleVerifier();
  const { lifecycleCredential, instanceCredential } = samples('prose');
  const bytes = Buffer.from(JSON.stringify(lifecycleCredential));
  expect(verifier.verifyLifecycleCredential(bytes).valid).toBe(true);
  expect(verifier.verifyInstanceCredential(instanceCredential).valid).toBe(true);
  expect(verifier.verifyInstanceCredential(bytes).reason).toBe('MalformedObject');
  expect(verifier.verifyLifecycleCredential(instanceCredential).reason).toBe('MalformedObject');
  // The instance's ID has an é, so these characters are not what was signed.
  expect(verifier.verifyLifecycleCredential(bytes.toString('latin1')).reason).toBe(
    'InvalidLifecycleCredentialSignature',
  );
});

test('it keeps 2,048 at most, and nothing long or refused', () => {
  const { verifier, text } = scene();
  const cost = (input) => signaturesDuring(() => verifier.verifyLifecycleCredential(input));
  for (const input of [text.padEnd(4097), text.replace('Running', 'Created')])
    expect([cost(input), cost(input)]).toEqual([1, 1]);
  for (let spaces = 1; spaces < 2048; spaces++) verifier.verifyLifecycleCredential(text + ' '.repeat(spaces));
  expect([cost(text), cost(text.padEnd(4096)), cost(text.padEnd(4096)), cost(text)]).toEqual([0, 1, 0, 1]);
});

test('whatever happens, a remembered verdict is the one that a full check gives', () => {
  const events = {
    wait: ({ clock }) => clock.advance(25 * MINUTE),
    back: ({ clock }) => clock.advance(-25 * MINUTE),
    list: ({ a, take }) => take(a.list({ Number: 2 })),
    revoke: ({ a, take }) => take(a.list(named('Revoked'))),
    rotate: ({ a, b, take }) => take(b.list({ Successions: [a.names(b)] })),
    withdraw: ({ a, take }) => take(a.list({ Withdrawals: [a.withdrawal] })),
    recover: ({ a, b, take }) => take(b.list({ Recoveries: [recoveryOf(KEY, [a], b)] })),
  };
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...Object.keys(events)), { maxLength: 6 }), (names) => {
      const parts = scene();
      const { verifier, text } = parts;
      for (const name of names) {
        events[name](parts);
        expect(verifier.verifyLifecycleCredential(text)).toEqual(verifier.verifyAnyObject(text));
      }
    }),
    seeded(100),
  );
});
