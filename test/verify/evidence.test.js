import { expect, test } from 'vitest';
import { createAttestation, createEvidence } from '../../src/index.js';
import { proseEvidence } from '../support/other-types.js';
import { party } from '../support/parties.js';
import { anchor, pipeline, profile } from '../support/pipeline.js';
import { INSTANCE, ISSUER, NOW, resigned, sha256 } from '../support/samples.js';
import { edited, reasonOf } from '../support/values.js';

const [CODE, CONFIG, QUOTE] = ['CODE-HASH', 'CONFIG-HASH', 'TPM-QUOTE'].map((name) => `AIF-EVID-${name}`);
const PARTNER = party('urn:example:partner');
const digest = (thing) => Buffer.from(sha256(thing), 'hex');
const item = (thing, type = CODE) => ({ type, name: 'a name', sha256: digest(thing) });
const attest = (items, { by = INSTANCE, ...options } = {}) =>
  createAttestation(by, items, { now: NOW, ...options });
const GOOD = attest([item('code')]);
const APPROVED = [
  `${CODE}=${sha256('code').toLowerCase()}`,
  `${CODE}=${digest('next').toString('base64url')}`,
];

function judge(parts, demands = { RequiredEvidence: APPROVED }, ...more) {
  const policies = [profile('Deployment', demands), ...more];
  return reasonOf(pipeline({ anchors: [ISSUER, PARTNER].map((each) => anchor(each)), policies, ...parts }));
}
const changed = (changes) => resigned(GOOD, changes, INSTANCE);

test.each([
  ['an approved hash', 'valid', GOOD],
  ['the other approved hash', 'valid', attest([item('next')])],
  ['more than is demanded', 'valid', attest([item('code'), item('any', CONFIG)])],
  [
    'a prose item',
    'valid',
    proseEvidence({ Value: digest('code').toString('base64url'), HashValue: sha256(digest('code')) }),
  ],
  ["its own anchor's word", 'valid', attest([item('code')], { by: ISSUER, about: INSTANCE.id })],
  ['nothing', 'MissingEvidence', undefined],
  ['another type only', 'MissingEvidence', attest([item('code', CONFIG)])],
  ['another hash', 'InvalidEvidenceHash', attest([item('other')])],
  ['another hash beside an approved one', 'InvalidEvidenceHash', attest([item('code'), item('other')])],
  ['no hash', 'InvalidEvidenceHash', changed({ 'EvidenceItems.0.HashValue': undefined })],
  ['a hash cut short', 'InvalidEvidenceHash', changed({ 'EvidenceItems.0.HashValue': 'AB' })],
  [
    'a prose item with the approved hash as HashValue',
    'InvalidEvidenceHash',
    proseEvidence({ HashValue: sha256('code') }),
  ],
  ['an unknown type', 'UnsupportedEvidenceType', changed({ 'EvidenceItems.0.Type': 'AIF-EVID-GOSSIP' })],
  ['a TEE report', 'UnsupportedEvidenceType', attest([item('code'), item('any', 'AIF-EVID-TEE-REPORT')])],
  ['no signature', 'InvalidEvidenceSignature', edited(GOOD, { KeyID: undefined, Signature: undefined })],
  ['a forged signature', 'InvalidEvidenceSignature', resigned(GOOD)],
  ['a forged prose signature', 'InvalidEvidenceSignature', proseEvidence({}, ISSUER)],
  [
    "another instance's evidence",
    'InvalidEvidenceSignature',
    attest([item('code')], { by: party('aim/other') }),
  ],
  [
    "a partner's word",
    'InvalidEvidenceSignature',
    attest([item('code')], { by: PARTNER, about: INSTANCE.id }),
  ],
  ...['aim/other', `${INSTANCE.id}#ATE-2`].map((about) => [
    `the anchor's word on ${about}`,
    'InvalidEvidenceSignature',
    attest([item('code')], { by: ISSUER, about }),
  ]),
])('to show %s is %s', (_, reason, evidence) => {
  expect(judge({ evidence })).toBe(reason);
});

test('evidence that nobody demands must still be sound', () => {
  expect([GOOD, resigned(GOOD)].map((evidence) => judge({ evidence }, {}))).toEqual([
    'valid',
    'InvalidEvidenceSignature',
  ]);
});

test('a type without values takes any hash', () => {
  expect(judge({ evidence: attest([item('other')]) }, { RequiredEvidence: [CODE] })).toBe('valid');
});

test.each([
  [[CODE], 'valid'],
  [[CONFIG], 'UnsupportedEvidenceType'],
])('where only %j is supported, a code hash is %s', (SupportedEvidence, reason) => {
  expect(judge({ evidence: GOOD }, {}, profile('Capability', { SupportedEvidence }))).toBe(reason);
});

const aged = (age) => attest([item('code')], { now: NOW - age });
test.each([
  ['five minutes old', 'valid', aged(300_000)],
  ['older', 'StaleEvidence', aged(300_001)],
  ['ahead within the skew', 'valid', aged(-30_000)],
  ['from the future', 'StaleEvidence', aged(-30_001)],
  ['undated', 'StaleEvidence', changed({ AttestationEvidenceTime: undefined })],
  ['absent', 'MissingEvidence', undefined],
])('under PT5M, evidence that is %s is %s', (_, reason, evidence) => {
  expect(judge({ evidence }, { FreshnessRequirements: 'PT5M' })).toBe(reason);
});

test.each([
  ['an approved hash', 'valid', CODE, 'code', { RequiredEvidence: APPROVED }],
  ['another hash', 'InvalidEvidenceHash', CODE, 'other', { RequiredEvidence: APPROVED }],
  [
    'a hash that must be recent',
    'MissingEvidence',
    CODE,
    'code',
    { RequiredEvidence: APPROVED, FreshnessRequirements: 'PT5M' },
  ],
  ['a quote', 'MissingEvidence', QUOTE, 'any', { RequiredEvidence: [QUOTE] }],
])('%s in the PLC is %s', (_, reason, type, thing, demands) => {
  expect(judge({ vouched: [createEvidence(type, digest(thing))], evidence: attest([]) }, demands)).toBe(
    reason,
  );
});
