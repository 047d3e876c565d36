import { describe, expect, test } from 'vitest';
import { createErrorCode, parseUnverified } from '../../src/index.js';
import { otherTypes } from '../support/other-types.js';
import { party } from '../support/parties.js';
import { anchor } from '../support/pipeline.js';
import { INSTANCE, ISSUER, NOW, resigned, verifier } from '../support/samples.js';
import { edited, outcome, pathsOf, reasonOf, valueAt } from '../support/values.js';

const OBJECTS = otherTypes();
const read = (json) => outcome(() => parseUnverified(json));
const MALFORMED = /^(MalformedObject|InvalidPolicyBinding): /;

describe.each(Object.entries(OBJECTS))('%s', (_, { type, required, json }) => {
  test('is read as it was written', () => {
    expect(parseUnverified(JSON.stringify(json))).toEqual({ type, unverified: json });
  });

  test(`is refused without ${required}`, () => {
    expect(read(edited(json, { [required]: undefined }))).toMatch(MALFORMED);
  });

  test('is refused with an undeclared member at any depth', () => {
    const objects = [[], ...pathsOf(json)].filter((path) => valueAt(json, path).constructor === Object);
    for (const at of objects.map((path) => [...path, 'Extra'].join('.')))
      expect(read(edited(json, { [at]: 1 })), at).toMatch(MALFORMED);
  });
});

test.each([
  ['Attestation Evidence', 'InvalidEvidenceSignature'],
  ['Policy Binding', 'InvalidPolicyBinding'],
  ['Trust Operation', 'InvalidSignature'],
])('a lone %s verifies, and under another key is %s', (name, reason) => {
  const { json } = OBJECTS[name];
  const trusting = verifier({ anchors: [anchor(ISSUER), anchor(INSTANCE)] });
  const verdicts = [json, resigned(json, {}, party('stranger'))].map((each) =>
    trusting.verifyAnyObject(each),
  );
  expect(verdicts.map(reasonOf)).toEqual(['valid', reason]);
});

test.each(['prose Policy Binding', 'Policy Profile', 'Error Code', 'Process Instance', 'DEM'])(
  'a %s has no signature, and is never valid',
  (name) => {
    expect(verifier().verifyAnyObject(OBJECTS[name].json).reason).toBe('UnsignedMessage');
  },
);

test.each([
  ['MalformedCII', 'schemaViolation'],
  ['MalformedTime', 'invalidValue'],
  ['MissingEvidence', 'missingField'],
  ['InvalidCIISignature', 'signatureFailure'],
  ['InvalidEvidenceHash', 'hashMismatch'],
  ['AlgorithmMismatch', 'unsupportedAlgorithm'],
  ['InvalidVerificationProfile', 'unsupportedProfile'],
  ['MissingRequiredRole', 'policyViolation'],
  ['InternalError', 'internalError'],
  ['StaleEvidence', 'other'],
])('the Error Code of %s has the type %s', (reason, ErrorType) => {
  expect(createErrorCode(reason, 'why', NOW)).toMatchObject({ ErrorType, ErrorMessage: `${reason}: why` });
});
