import { expect, test } from 'vitest';
import { canonicalBytes } from '../../src/encoding/canonical.js';
import { data, flow, SECURITY, withHash, withSignature } from '../support/bout.js';
import { HOUR, iso, sha256, verifier } from '../support/samples.js';
import { edited, reasonOf } from '../support/values.js';

const judge = ([bout, ...instances], after, options) =>
  verifier({ after }).verifyBout(bout, instances, options).map(reasonOf);
const [chain, each] = [flow('Chain'), flow('EachInstance')];
const change = (objects, index, changes) => objects.with(index, edited(objects[index], changes));
const [OK, BROKEN] = ['valid', 'BrokenChain'];
const BINDING = `${SECURITY}.Transmission.Binding`;

test.each([
  ['a whole chain', chain, [OK, OK, OK, OK, OK]],
  ['an unsigned tail', chain.slice(0, 4), [OK, OK, OK, 'UnsignedMessage']],
  ['a gap', chain.toSpliced(3, 1), [OK, OK, OK, 'OutOfOrderMessage']],
  ['a repeat', chain.toSpliced(3, 0, chain[2]), [OK, OK, OK, 'ReplayedMessage', BROKEN, BROKEN]],
  ['an altered instance', change(chain, 3, { Text: 'x' }), [OK, OK, OK, 'InvalidMessageHash', BROKEN]],
  [
    'one altered with its hashes',
    chain.with(3, flow('Chain', { 3: { Text: 'x' } })[3]),
    [OK, OK, OK, BROKEN, BROKEN],
  ],
  ['one that is not JSON', chain.with(4, '{'), [OK, OK, OK, BROKEN, 'MalformedJSON']],
  [
    'an altered Bout',
    change(chain, 0, { ChainInterval: 9 }),
    ['InvalidMessageSignature', BROKEN, BROKEN, BROKEN, BROKEN],
  ],
  ['instances signed one by one', each, [OK, OK, OK, OK, OK]],
  ['a loss among those', each.toSpliced(2, 1), [OK, OK, OK, OK]],
  ['the loss of the first', [each[0], each[2]], [OK, 'OutOfOrderMessage']],
  ['two of them swapped', [each[0], each[1], each[3], each[2]], [OK, OK, OK, 'ReplayedMessage']],
  ['an unsigned one among them', each.with(3, chain[3]), [OK, OK, OK, 'UnsignedMessage', OK]],
])('%s', (_, objects, reasons) => {
  expect(judge(objects)).toEqual(reasons);
});

test.each([
  ['InvalidBinding', { [BINDING]: `OSD-BTO-V1.5#2@${iso(0)}/40000` }],
  ['InvalidBinding', { [BINDING]: `OSD-BTO-V1.5#1@${iso(0)}/140000` }],
  ['MalformedTime', { [BINDING]: 'OSD-BTO-V1.5#1@now/40000' }],
  ['StaleMessage', { [BINDING]: `OSD-BTO-V1.5#1@${iso(-HOUR)}/40000` }],
  ['WrongDataType', { Header: 'OSD-OSA-V1.5' }],
  ['SignerMismatch', { [`${SECURITY}.Integrity.KeyID`]: 'x' }],
  ['MalformedObject', { [`${SECURITY}.Freshness`]: undefined }],
  ['LimitExceeded', { Text: 'x'.repeat(2000) }],
])('a signed instance is still %s (%#)', (reason, changes) => {
  expect(judge(flow('EachInstance', { 4: changes }))).toEqual([OK, OK, OK, OK, reason]);
});

test('an old flow passes only as a recording', () => {
  expect(judge(chain, HOUR)[0]).toBe('StaleMessage');
  expect(judge(chain, HOUR, { recorded: true })).toEqual([OK, OK, OK, OK, OK]);
});

test('outside a Bout, the hash of data leaves out DataXMData', () => {
  const hashed = (value) => withSignature(withHash(data({ Text: 't' }), sha256(canonicalBytes(value))));
  const objects = [hashed({ Header: 'OSD-BTO-V1.5', Text: 't' }), hashed(data({ Text: 't' })), chain[1]];
  expect(objects.map((object) => reasonOf(verifier().verifyAnyObject(object)))).toEqual([
    OK,
    'InvalidMessageHash',
    'UnsignedMessage',
  ]);
});
