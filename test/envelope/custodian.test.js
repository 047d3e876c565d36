import { expect, onTestFinished, test, vi } from 'vitest';
import { Custodian, createExchangeMetadata } from '../../src/index.js';
import { manualClock } from '../support/index.js';
import { HOUR, NOW } from '../support/samples.js';
import { edited, outcome } from '../support/values.js';

const SELF = ['aim/b', 'MMC-ASR-V2.5'];
const SEALED = { encrypted: true, signed: true };
const data = (fields, changes = {}) => ({
  DataXMData: edited(createExchangeMetadata({ dataId: 'd', source: 'aim/a', now: NOW, ...fields }), changes),
});
const reason = (work) => outcome(work).split(': ')[0];
const under = (terms, changes) => data({ terms }, changes);
const termsText = (text) => data({}, { DescrMetadata: text });
const granting = (entry) => data({}, { DataType: 'OSD-BTO-V1.5', Authorisations: [entry] });
const UNAUTHORISED = 'PolicyViolation:Authorisations';

test.each([
  ['no terms', 'accepted', data(), { encrypted: false, signed: false }],
  ['a description for people', 'accepted', termsText('sales figures')],
  ['its ID authorised', 'accepted', data({ authorised: ['x', 'aim/b'] })],
  [
    'its specification authorised',
    'accepted',
    granting({ AIMInstance: [{ AIMType: SELF[1] }], Data: [{ DataType: 'OSD-BTO-V1.5' }] }),
  ],
  ['others authorised', UNAUTHORISED, data({ authorised: ['aim/', 'aim/bb'] })],
  ['nobody authorised', UNAUTHORISED, data({ authorised: [] })],
  [
    'a right to other data',
    UNAUTHORISED,
    granting({ ProcessInstance: [{ AIMID: 'aim/b' }], Data: [{ DataID: 'e' }] }),
  ],
  ['both controls', 'accepted', under({ Confidentiality: 'High', Integrity: 'Required' })],
  ['no encryption', 'UnencryptedMessage', under({ Confidentiality: 'High' }), { signed: true }],
  ['no signature', 'UnsignedMessage', under({ Integrity: 'Required' }), { encrypted: true }],
  [
    'terms with an escaped slash',
    'UnsignedMessage',
    termsText('{"Type":"mpai-ptf\\/data-terms","Version":1,"Integrity":"Required"}'),
    {},
  ],
  ['terms of a later version', 'MalformedObject', termsText('{"Type":"mpai-ptf/data-terms","Version":2}')],
  [
    'retention that is over',
    'PolicyViolation:RetentionLimit',
    data({ now: NOW - HOUR - 1, terms: { RetentionLimit: 'PT1H' } }),
  ],
  [
    'retention without a start',
    'MalformedObject',
    under({ RetentionLimit: 'P7D' }, { DataExchangeMetadataTime: undefined }),
  ],
  ['no metadata', 'MalformedObject', { DataXMData: {} }],
])('data with %s is %s, and held only if accepted', (_, result, item, protection = SEALED) => {
  const custodian = new Custodian(SELF, () => NOW);
  expect(reason(() => custodian.receive(item, protection))).toBe(result);
  expect(reason(() => custodian.use('d'))).toBe(result === 'accepted' ? result : 'NotFound');
});

test.each([
  ['free data', 'accepted', data({ authorised: ['aim/b', 'aim/c'] })],
  ['data for itself alone', UNAUTHORISED, data({ authorised: ['aim/b'] })],
  [
    "another's data under NoOnwardSharing",
    'PolicyViolation:NoOnwardSharing',
    under({ NoOnwardSharing: true }),
  ],
  [
    'its own data under NoOnwardSharing',
    'accepted',
    data({ source: 'aim/b', terms: { NoOnwardSharing: true } }),
  ],
  ['confidential data in the clear', 'UnencryptedMessage', under({ Confidentiality: 'High' })],
])('to share %s is %s', (_, result, item) => {
  const custodian = new Custodian(SELF, () => NOW);
  const id = custodian.receive(item, SEALED);
  expect(reason(() => custodian.share(id, ['aim/c'], { encrypted: false, signed: true }))).toBe(result);
});

test('data is there to the end of its retention, and then gone', () => {
  const clock = manualClock(NOW);
  const [custodian, item] = [new Custodian(SELF, clock), under({ RetentionLimit: 'PT1H' })];
  const id = custodian.receive(item, SEALED);
  clock.advance(HOUR);
  expect(custodian.use(id)).toEqual(item);
  clock.advance(1);
  expect(reason(() => custodian.share(id, SELF, SEALED))).toBe('PolicyViolation:RetentionLimit');
  expect(reason(() => custodian.use(id))).toBe('NotFound');
});

test('data that nobody asks for is dropped too, even after longer than a timer can wait', () => {
  vi.useFakeTimers({ now: NOW });
  onTestFinished(() => vi.useRealTimers());
  const custodian = new Custodian(SELF, Date.now);
  const id = custodian.receive(under({ RetentionLimit: 'P60D' }), SEALED);
  vi.advanceTimersByTime(60 * 24 * HOUR);
  expect(reason(() => custodian.use(id))).toBe('accepted');
  vi.advanceTimersByTime(1);
  expect(reason(() => custodian.use(id))).toBe('NotFound');
});

test('a broken clock keeps nothing', () => {
  const custodian = new Custodian(SELF, () => Number.NaN);
  expect(reason(() => custodian.receive(data(), SEALED))).toBe('PolicyViolation:RetentionLimit');
});

test('a name in place of a list of names is a mistake', () => {
  expect(() => new Custodian('aim/b')).toThrow(TypeError);
});
