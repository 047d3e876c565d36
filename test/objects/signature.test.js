import { sign, verify } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { canonicalBytes } from '../../src/encoding/canonical.js';
import { anchorInEdition, createTrustAnchor, readAnchor } from '../../src/objects/anchor.js';
import {
  createEvidence,
  signInstanceCredential,
  signLifecycleCredential,
} from '../../src/objects/credential.js';
import { createIdentity } from '../../src/objects/identity.js';
import { createPossessionProof } from '../../src/objects/proof.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { ALGORITHMS, P384, party } from '../support/parties.js';
import {
  EDITIONS,
  HOUR,
  INSTANCE,
  ISSUER,
  NOW,
  ROLES,
  samples,
  sha256,
  verifier,
} from '../support/samples.js';
import { edited, reasonOf } from '../support/values.js';

const VALIDITY = { notBefore: NOW, notAfter: NOW + HOUR };
const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
const PARTIES = ALGORITHMS.map((algorithm) => [algorithm, party('p', algorithm)]);

describe.each(EDITIONS)('the %s edition', (edition) => {
  const prose = edition === 'prose';

  test.each(PARTIES)('what is written with %s passes the pipeline', (_, issuer) => {
    const instance = { ...issuer, id: INSTANCE.id };
    const issuance = { id: 'c', issuer, issuerName: 'Example', now: NOW, edition, ...VALIDITY };
    const cii = createIdentity(instance, { roles: ROLES, edition, now: NOW });
    const challenge = { challenge: 'c', audience: 'a' };
    const presentation = {
      cii,
      instanceCredential: signInstanceCredential(
        issuance,
        { instanceId: instance.id, instanceType: 'AIMInstance' },
        cii,
      ),
      lifecycleCredential: signLifecycleCredential(issuance, instance.id, 'Running', [
        createEvidence('AIF-EVID-CUSTOM', Buffer.from('abc')),
      ]),
      proof: createPossessionProof(instance, challenge),
    };
    const anchors = [
      createTrustAnchor({ id: issuer.id, publicKey: issuer.signer.publicKey, ...VALIDITY }, edition),
    ];
    expect(verifier({ anchors }).verifyInstance(presentation, challenge)).toMatchObject({
      valid: true,
      roles: ROLES,
      evidence: [{ Value: 'YWJj', HashValue: sha256('abc') }],
    });
  });

  test('a signature covers the canonical form without Signature, with any KeyID in it', () => {
    const { Signature, ...rest } = createTrustRequest(ISSUER, {
      operation: 'o',
      targetType: 't',
      targetId: 'i',
      edition,
    });
    expect(rest.KeyID).toBe(prose ? undefined : ISSUER.id);
    expect(prose ? Signature.Value : Signature).toMatch(prose ? /^[\w-]{86}$/ : /^[0-9A-F]{128}$/);
    const bytes = prose ? Buffer.from(Signature.Value, 'base64url') : Buffer.from(Signature, 'hex');
    expect(
      verify(
        'sha256',
        canonicalBytes(rest),
        { key: ISSUER.keys.publicKey, dsaEncoding: 'ieee-p1363' },
        bytes,
      ),
    ).toBe(true);
  });

  test('an anchor keeps its terms when it is rewritten in this edition', () => {
    const other = readAnchor(samples(prose ? 'schema' : 'prose').anchor);
    const json = anchorInEdition(other, edition);
    expect({ ...readAnchor(json), json: undefined }).toEqual({ ...other, json: undefined });
    expect(json.Validity.NotAfter.Header).toBe(prose ? 'OSD-TIM-V1.5' : 'OSD-STM-V1.5');
    expect(json.PublicKey.KeyValue).toMatch(
      prose ? /^MFkwEwYH[\w-]+$/ : /^3059301306072A8648CE3D0201[0-9A-F]+$/,
    );
  });

  const { lifecycleCredential } = samples(edition);
  const signedBytes = canonicalBytes(lifecycleCredential, ['Signature']);
  const verdictWith = (bytes) =>
    verifier().verifyLifecycleCredential(
      edited(
        lifecycleCredential,
        prose
          ? { 'Signature.Value': bytes.toString('base64url') }
          : { Signature: bytes.toString('hex').toUpperCase() },
      ),
    );

  test('both a low and a high s are valid', () => {
    const signature = ISSUER.signer.sign(signedBytes);
    const s = P256_ORDER - BigInt(`0x${signature.toString('hex', 32)}`);
    const twin = Buffer.from(signature.toString('hex', 0, 32) + s.toString(16).padStart(64, '0'), 'hex');
    expect([signature, twin].map(verdictWith).map(reasonOf)).toEqual(['valid', 'valid']);
  });

  test.each([
    ['r', 0],
    ['s', 32],
  ])('%s may start with a zero byte, which may not be dropped', (_, at) => {
    let signature;
    do signature = ISSUER.signer.sign(signedBytes);
    while (signature[at] !== 0);
    const short = Buffer.from([...signature].toSpliced(at, 1));
    expect([signature, short].map(verdictWith).map(reasonOf)).toEqual([
      'valid',
      'InvalidLifecycleCredentialSignature',
    ]);
  });

  test('DER is refused by name', () => {
    expect(verdictWith(sign('sha256', signedBytes, ISSUER.keys.privateKey))).toMatchObject({
      reason: 'InvalidLifecycleCredentialSignature',
      message: expect.stringMatching(/is DER, where r‖s/),
    });
  });
});

test.each([
  [P384, 'AlgorithmMismatch'],
  ['PTF-ALGO-SIG-CUSTOM', 'UnsupportedAlgorithm'],
])('stating %s for a P-256 key is %s', (stated, reason) => {
  const credential = edited(samples('prose').lifecycleCredential, { 'Signature.Algorithm': stated });
  expect(verifier().verifyLifecycleCredential(credential).reason).toBe(reason);
});

test('a role with a space cannot pass for two', () => {
  expect(() => createIdentity(INSTANCE, { roles: ['reader admin'] })).toThrow(TypeError);
});
