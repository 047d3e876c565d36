import { describe, expect, test } from 'vitest';
import { canonicalBytes } from '../../src/encoding/canonical.js';
import { TrustError } from '../../src/errors.js';
import {
  createTrustRequest,
  createTrustResponse,
  readTrustMessage,
} from '../../src/objects/trust-message.js';
import { party } from '../support/parties.js';
import {
  anchorOf,
  credentialStatus,
  EDITIONS,
  HOUR,
  INSTANCE,
  ISSUER,
  NOW,
  PAYLOAD,
  resigned,
  revocationList,
  samples,
  securedMessage,
  sha256,
  verifier,
} from '../support/samples.js';
import { edited, flipped, outcome, reasonOf } from '../support/values.js';

const [prose, schema] = EDITIONS.map((edition) => samples(edition));
const IMPOSTOR = party(ISSUER.id);

test.each([
  { anchors: [] },
  { anchors: prose.anchor },
  { revocations: undefined },
  { revocations: false },
  { revocations: 'skip' },
  ...[-1, 300_001, NaN, '1'].map((clockSkewMs) => ({ clockSkewMs })),
  { limits: { depth: 0 } },
  { limits: { objectbytes: 1 } },
])('mistaken options %# fail at construction', (options) => {
  expect(() => verifier(options)).toThrow(TypeError);
});

test("the caller's own mistakes are errors, not verdicts", () => {
  expect(() => verifier().updateRevocations(revocationList())).toThrow(/skip-revocation-check/);
  expect(() => verifier().verifyInstance(prose, { challenge: '', audience: 'a' })).toThrow(
    /give the challenge/,
  );
  for (const now of [NaN, new Date(NOW)])
    expect(() => verifier({ clock: () => now }).verifyAnyObject(prose.request)).toThrow(/clock must/);
});

test.each([
  ['the same in the other edition', 'accepted', schema.anchor],
  ['another key', 'IdentifierTaken', anchorOf(IMPOSTOR)],
  ['wider Policies', 'IdentifierTaken', edited(prose.anchor, { Policies: undefined })],
  [
    'a longer life',
    'IdentifierTaken',
    edited(prose.anchor, { 'Validity.NotAfter.Data': '2099-01-01T00:00:00Z' }),
  ],
])('a second anchor with one ID and %s is %s', (_, result, twin) => {
  expect(outcome(() => verifier({ anchors: [prose.anchor, twin] }))).toMatch(new RegExp(`^${result}`));
  expect(reasonOf(verifier().verifyAnyObject(twin))).toBe(
    result === 'accepted' ? 'valid' : 'UntrustedAnchor',
  );
});

test('anchors are copied, and may come as the service lists them', () => {
  const list = { anchors: [anchorOf(INSTANCE), anchorOf(ISSUER)], successions: [] };
  const trusting = verifier({ anchors: [list] });
  list.anchors[1].Policies.AllowedAIMInstances.pop();
  expect(reasonOf(trusting.verifyLifecycleCredential(prose.lifecycleCredential))).toBe('valid');
});

test("a bare key signs under any ID but an anchor's", () => {
  const trustedKey = IMPOSTOR.signer.publicKey;
  const credential = resigned(prose.lifecycleCredential, {}, IMPOSTOR);
  expect(reasonOf(verifier({ anchors: [], trustedKey }).verifyLifecycleCredential(credential))).toBe('valid');
  expect(reasonOf(verifier({ trustedKey }).verifyLifecycleCredential(credential))).toBe(
    'InvalidLifecycleCredentialSignature',
  );
});

const text = JSON.stringify(prose.lifecycleCredential);
const reversed = (_, value) =>
  value?.constructor === Object ? Object.fromEntries(Object.entries(value).reverse()) : value;
test.each([
  ['text', 'valid', text],
  [
    'a file saved another way',
    'valid',
    Buffer.from(
      `\uFEFF${JSON.stringify(prose.lifecycleCredential, reversed, '\t').replaceAll('\n', '\r\n')}`,
      'utf16le',
    ),
  ],
  ['text with a member twice', 'DuplicateMember', text.replace('{', '{"LifecycleState":"Terminated",')],
  ['text past the limit', 'LimitExceeded', text.padEnd(1024 * 1024 + 1)],
  [
    'an object that is not JSON',
    'MalformedJSON',
    { ...prose.lifecycleCredential, DescrMetadata: new Date(NOW) },
  ],
])('a PLC as %s is %s', (_, reason, input) => {
  expect(reasonOf(verifier().verifyLifecycleCredential(input))).toBe(reason);
});

const { Security } = prose.security;
const sealed = (security, changes) => securedMessage(resigned(security, changes));
test.each([
  [
    'a SecurityData container',
    'valid',
    sealed(prose.security, { Security: undefined, SecurityData: Security }),
  ],
  ['another payload', 'InvalidMessageHash', securedMessage(prose.security, flipped(PAYLOAD))],
  ['a padded payload', 'MalformedObject', { Security: prose.security, Payload: PAYLOAD.toString('base64') }],
  [
    'a shortened hash',
    'InvalidMessageHash',
    sealed(prose.security, { 'Security.Integrity.Hash.Value': sha256(PAYLOAD).slice(0, 16) }),
  ],
  ['no hash', 'InvalidMessageHash', sealed(schema.security, { 'Integrity.Hash': undefined })],
  [
    'a Custom hash',
    'UnsupportedAlgorithm',
    sealed(prose.security, { 'Security.Integrity.Hash.Algorithm': 'Custom' }),
  ],
  [
    'a Custom signature',
    'UnsupportedAlgorithm',
    sealed(prose.security, { 'Security.Integrity.Signature.Algorithm': 'Custom' }),
  ],
  [
    'no signature',
    'UnsignedMessage',
    securedMessage(edited(schema.security, { 'Integrity.Signature': undefined })),
  ],
  ['an unknown sender', 'UnknownSigner', sealed(schema.security, { 'Integrity.KeyID': 'x' })],
  ['a Security object alone', 'InvalidMessageHash', prose.security],
  ["a CII under an anchor's ID", 'SignerMismatch', samples('prose', { instance: IMPOSTOR }).cii],
  ['an unknown anchor', 'UntrustedAnchor', anchorOf(INSTANCE)],
  [
    'a Header in lower case',
    'MalformedObject',
    edited(prose.lifecycleCredential, { Header: 'ptf-plc-v1.0' }),
  ],
])('%s is %s', (_, reason, object) => {
  expect(reasonOf(verifier().verifyAnyObject(object))).toBe(reason);
});

test.each([revocationList(), credentialStatus()])('a $Type expires', (object) => {
  expect([0, HOUR].map((after) => reasonOf(verifier({ after }).verifyAnyObject(object)))).toEqual([
    'valid',
    'StaleRevocationList',
  ]);
});

describe.each(EDITIONS)('a response in the %s edition', (edition) => {
  const ask = () =>
    createTrustRequest(INSTANCE, { operation: 'o', targetType: 't', targetId: 'i', edition, now: NOW });
  const request = ask();
  const answer = (result, by = ISSUER) => createTrustResponse(by, readTrustMessage(request), result, NOW);
  const success = answer({ payload: { state: 'Running' } });

  test('gives its payload, and names its request by ID and hash', () => {
    expect(verifier().verifyResponse(success, request)).toEqual({
      valid: true,
      type: 'TrustResponse',
      signer: ISSUER.id,
      payload: { state: 'Running' },
    });
    expect(JSON.parse(success.Response.Result)).toMatchObject({
      RequestID: request.MessageID,
      RequestHash: sha256(canonicalBytes(request, ['Signature'])),
    });
    expect(typeof success.Signature).toBe(typeof request.Signature);
  });

  test('that says Failure is a refusal, with its reason', () => {
    expect(
      verifier().verifyResponse(answer(new TrustError('NotFound', 'no such thing')), request),
    ).toMatchObject({ reason: 'RequestRefused', message: 'NotFound: no such thing' });
  });

  test.each([
    ['to another request', 'ResponseMismatch', success, ask()],
    [
      'to another request with that ID',
      'ResponseMismatch',
      success,
      edited(request, { 'Request.TargetID': 'j' }),
    ],
    ['without a Result', 'ResponseMismatch', resigned(success, { 'Response.Result': undefined }), request],
    [
      'whose Result is not JSON',
      'ResponseMismatch',
      resigned(success, { 'Response.Result': 'AB12' }),
      request,
    ],
    ['by an instance', 'UnknownSigner', answer({}, INSTANCE), request],
    ['by an impostor', 'InvalidMessageSignature', answer({}, IMPOSTOR), request],
    ['that is a request', 'MalformedObject', request, request],
  ])('%s is %s', (_, reason, response, asked) => {
    expect(verifier().verifyResponse(response, asked).reason).toBe(reason);
  });

  test('is fresh for five minutes either way', () => {
    const at = (after) => reasonOf(verifier({ after }).verifyResponse(success, request));
    expect([-300_001, -300_000, 300_000, 300_001].map(at)).toEqual([
      'StaleMessage',
      'valid',
      'valid',
      'StaleMessage',
    ]);
  });
});
