import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { REASONS } from '../../src/errors.js';
import { createPossessionProof } from '../../src/objects/proof.js';
import { flow } from '../support/bout.js';
import {
  credentialStatus,
  EDITIONS,
  INSTANCE,
  ISSUER,
  revocationList,
  samples,
  securedMessage,
  succession,
  verifier,
} from '../support/samples.js';
import { edited, pathsOf, seeded, valueAt } from '../support/values.js';

const CHALLENGE = { challenge: 'c', audience: 'a' };
const [bout, instance] = flow('EachInstance');
const SIGNED = [
  ...EDITIONS.flatMap((edition) => {
    const { anchor, security, ...others } = samples(edition);
    return Object.entries({ ...others, message: securedMessage(security) }).map(([type, json]) => [
      `${edition} ${type}`,
      json,
    ]);
  }),
  ['revocation list', revocationList({ Entries: [{ CredentialID: 'x', Status: 'Revoked' }] })],
  ['credential status', credentialStatus()],
  ['succession', succession(ISSUER, INSTANCE)],
  ['Bout', bout],
  ['signed data', instance],
];
const trusting = verifier({ revocations: [revocationList()] });

/** Another value that is likely to fit the schema still, so that it is the signature that refuses it. */
function nearby(value, choice) {
  if (typeof value === 'number') return value + 1 + (choice % 3);
  const at = choice % value.length;
  return value.slice(0, at) + (value[at] === '1' ? '2' : '1') + value.slice(at + 1);
}

describe.each(SIGNED)('%s', (_, json) => {
  const paths = pathsOf(json);

  test('is valid, and is not once any value is changed or removed', () => {
    expect(trusting.verifyAnyObject(json).valid).toBe(true);
    const choices = fc.sample(fc.nat(), seeded(paths.length));
    for (const [index, path] of paths.entries()) {
      const value = valueAt(json, path);
      for (const other of typeof value === 'object'
        ? [undefined]
        : [undefined, nearby(value, choices[index])])
        expect(
          trusting.verifyAnyObject(edited(json, { [path.join('.')]: other })).valid,
          path.join('.'),
        ).toBe(false);
    }
  });

  test('is not valid with any other JSON in any place', () => {
    fc.assert(
      fc.property(fc.constantFrom(...paths), fc.jsonValue({ maxDepth: 2 }), (path, other) => {
        fc.pre(JSON.stringify(other) !== JSON.stringify(valueAt(json, path)));
        expect(trusting.verifyAnyObject(edited(json, { [path.join('.')]: other })).valid).toBe(false);
      }),
      seeded(100),
    );
  });
});

test('no input makes a verify method throw', () => {
  const good = { ...samples('schema'), proof: createPossessionProof(INSTANCE, CHALLENGE) };
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withNullPrototype: true,
    withSparseArray: true,
    withTypedArray: true,
    withBoxedValues: true,
    stringUnit: 'binary',
  });
  const circular = {};
  circular.self = circular;
  const odd = fc.constantFrom(
    undefined,
    null,
    Symbol('s'),
    () => {},
    circular,
    '\ud800',
    '['.repeat(100_000),
  );
  const damaged = fc
    .constantFrom(good.anchor, ...SIGNED.map(([, json]) => json))
    .chain((json) =>
      fc
        .tuple(fc.constantFrom(...pathsOf(json)), fc.oneof(fc.jsonValue(), fc.bigInt(), fc.double()))
        .map(([path, value]) => edited(json, { [path.join('.')]: value })),
    );
  fc.assert(
    fc.property(fc.oneof(anything, odd, damaged, fc.uint8Array(), fc.json()), (input) => {
      const verdicts = [
        trusting.verifyAnyObject(input),
        trusting.verifyLifecycleCredential(input),
        trusting.verifyInstanceCredential(input),
        trusting.verifyResponse(input, good.request),
        trusting.verifyResponse(good.response, input),
        trusting.verifyInstance(input, CHALLENGE),
        ...['cii', 'instanceCredential', 'lifecycleCredential', 'proof'].map((part) =>
          trusting.verifyInstance({ ...good, [part]: input }, CHALLENGE),
        ),
        ...trusting.verifyBout(input, [instance]),
        ...trusting.verifyBout(bout, [input]),
        ...trusting.verifyBout(bout, input),
      ];
      for (const verdict of verdicts) expect(verdict.valid || REASONS.includes(verdict.reason)).toBe(true);
    }),
    seeded(300),
  );
});
