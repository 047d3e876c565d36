import { expect, test } from 'vitest';
import { stepsOf } from '../../src/console/steps.js';
import { createAttestation } from '../../src/index.js';
import { writePublicKey } from '../../src/objects/public-key.js';
import { signStatement } from '../../src/objects/statement.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { data, SECURITY, withHash, withSignature } from '../support/bout.js';
import { otherTypes } from '../support/other-types.js';
import { party } from '../support/parties.js';
import { anchor, enrolled, running } from '../support/pipeline.js';
import {
  credentialStatus,
  HOUR,
  INSTANCE,
  ISSUER,
  NOW,
  resigned,
  revocationList,
  samples,
  securedMessage,
  sha256,
  succession,
  verifier,
} from '../support/samples.js';
import { edited } from '../support/values.js';

const [STRANGER, SUCCESSOR] = [party('urn:example:stranger'), party('urn:example:successor')];
const WRONG = sha256('something else');
const { cii, instanceCredential, lifecycleCredential, request, response, security } = samples('prose');
const operation = otherTypes()['Trust Operation'].json;
const CODE = { type: 'AIF-EVID-CODE-HASH', name: 'code', sha256: Buffer.from(sha256('code'), 'hex') };

const SIGNED = ['form', 'signer', 'signature'];
const DATED = [...SIGNED, 'time'];
const HASHED = [...SIGNED, 'hash'];

/** For each type: the fault that fails each of its steps, and how `by` makes one, with or without a wrong hash. */
const TYPES = {
  InstanceCredential: [
    [...DATED, 'policy', 'revoked'],
    (by) => resigned(instanceCredential, { 'Issuer.KeyID': by.id }, by),
  ],
  ProcessLifecycleCredential: [
    [...DATED, 'policy', 'hash', 'revoked'],
    (by, wrong) =>
      resigned(
        lifecycleCredential,
        { 'Issuer.KeyID': by.id, ...(wrong && { 'Evidence.0.HashValue': WRONG }) },
        by,
      ),
  ],
  CII: [
    ['form', 'signature', 'hash'],
    (by, wrong) =>
      resigned(
        cii,
        wrong ? { 'Integrity.Fingerprint.Value': WRONG } : {},
        by.signer === ISSUER.signer ? INSTANCE : by,
      ),
  ],
  TrustAnchor: [['form', 'signer'], (by) => anchor(by)],
  TrustRequest: [DATED, (by) => resigned(request, { RequesterID: by.id }, by)],
  TrustResponse: [DATED, (by) => resigned(response, { ResponderID: by.id }, by)],
  RevocationList: [DATED, (by) => revocationList({}, by)],
  CredentialStatus: [DATED, credentialStatus],
  SecuredMessage: [
    HASHED,
    (by, wrong) =>
      securedMessage(
        resigned(security, { 'Security.Integrity.Signature.PublicKeyId': by.id }, by),
        wrong ? Buffer.from('other bytes') : undefined,
      ),
  ],
  SignedData: [
    HASHED,
    (by, wrong) => {
      const json = edited(data({ Text: 'a' }), { [`${SECURITY}.Integrity.KeyID`]: by.id });
      return withSignature(wrong ? withHash(json, WRONG) : json, by);
    },
  ],
  Succession: [SIGNED, (by) => succession(by, SUCCESSOR)],
  RunKey: [
    SIGNED,
    (by) =>
      signStatement(by, {
        Type: 'mpai-ptf/run-key',
        Run: 'run',
        PublicKey: writePublicKey(SUCCESSOR.signer.publicKey, 'prose'),
      }),
  ],
  TrustOperation: [SIGNED, (by) => resigned(operation, { KeyID: by.id }, by)],
  AttestationEvidence: [['form', 'signature'], (by) => createAttestation(by, [CODE], { now: NOW })],
};

const letters = (verdict) =>
  stepsOf(verdict)
    .map(({ outcome: [letter] }) => letter)
    .join('');

function verdictWith(faults, make) {
  const has = (fault) => faults.includes(fault);
  const by = {
    id: (has('signer') ? STRANGER : ISSUER).id,
    signer: (has('signature') ? STRANGER : ISSUER).signer,
  };
  const object = edited(make(by, has('hash')), has('form') ? { Undeclared: 1 } : {});
  if (has('form') && object.DataXMData) object.DataXMData.Undeclared = 1;
  const Entries = has('revoked')
    ? ['icr-1', 'plc-1'].map((id) => ({ CredentialID: id, Status: 'Revoked' }))
    : [];
  return verifier({
    anchors: [anchor(ISSUER, has('policy') ? { AllowedAIMInstances: [] } : undefined)],
    revocations: [revocationList({ Entries })],
    after: has('time') ? 2 * HOUR : 0,
  }).verifyAnyObject(object);
}

// If the verifier ran a later check first, two faults together would show the earlier one as passed.
test.each(Object.entries(TYPES))('%s: no step with a fault is called passed', (type, [all, make]) => {
  for (let bits = 0; bits < 2 ** all.length; bits++) {
    const faults = all.filter((_, index) => bits & (1 << index));
    const passed = faults.length > 0 ? all.indexOf(faults[0]) : all.length;
    const verdict = verdictWith(faults, make);
    expect([verdict.type, letters(verdict)], `${faults}: ${verdict.message}`).toEqual([
      type,
      `${'P'.repeat(passed)}F`.padEnd(all.length, 'S').slice(0, all.length),
    ]);
  }
});

test('a reason that no step names calls none passed', () => {
  const object = edited(lifecycleCredential, { 'Signature.Algorithm': 'PTF-ALGO-SIG-ED25519' });
  const verdict = verifier().verifyAnyObject(object);
  expect([verdict.reason, letters(verdict)]).toEqual(['AlgorithmMismatch', 'F']);
});

test('without a list, revocation is shown as skipped, in the pipeline too', () => {
  expect(letters(verifier().verifyAnyObject(lifecycleCredential))).toBe('PPPPPPS');
  const { cii: CII, instanceCredential: InstanceCredential } = enrolled(INSTANCE);
  const presentation = { CII, InstanceCredential, ProcessLifecycleCredential: running(INSTANCE) };
  const asked = { operation: 'EstablishTrust', targetType: 'CII', targetId: INSTANCE.id, now: NOW };
  const presented = createTrustRequest(INSTANCE, { ...asked, presentation });
  expect(letters(verifier().verifyRequest(presented))).toBe('PPPPPS');
  expect(letters(verifier({ revocations: [revocationList()] }).verifyRequest(presented))).toBe('PPPPPP');
});
