import { expect, test } from 'vitest';
import { createEvidence } from '../../src/objects/credential.js';
import { idOf, openAuthority, refuses, tables } from '../support/authority.js';
import { tempFolder } from '../support/index.js';

const STATES = ['Created', 'Configured', 'Running', 'Suspended', 'Terminated', 'Destroyed'];
/** A row for each present state, a column for each state asked for. */
const ALLOWED = ['xxx.x.', '.xx.x.', '..xxx.', '..xxx.', '.....x', '......'];
const PAIRS = STATES.flatMap((from, row) =>
  STATES.map((to, column) => [from, to, ALLOWED[row][column] === 'x']),
);

test.each(PAIRS)('%s to %s is allowed: %s', async (from, to, allowed) => {
  const { issue, judge } = await openAuthority();
  let last;
  for (const state of STATES.slice(0, STATES.indexOf(from) + 1)) last = await issue('a', state);
  if (allowed) expect(await issue('a', to)).toMatchObject({ ProcessInstanceID: 'a', LifecycleState: to });
  else await refuses(issue('a', to), 'ForbiddenTransition', `is ${from} and cannot become ${to}`);
  expect(await judge(last)).toBe(allowed && from !== to ? 'SupersededCredential' : 'valid');
});

test('an instance begins at Created', async () => {
  const { issue } = await openAuthority();
  for (const state of STATES.slice(1))
    await refuses(issue('a', state), 'ForbiddenTransition', 'begins at Created');
});

test('a change of state supersedes every earlier PLC of that instance for good, and nothing else', async () => {
  const { enrol, issue, judge } = await openAuthority();
  const { instanceCredential } = await enrol('a');
  const earlier = [await issue('a', 'Running'), await issue('a', 'Running'), await issue('a', 'Suspended')];
  const standing = [instanceCredential, await issue('b'), await issue('a', 'Running')];
  for (const credential of earlier) expect(await judge(credential)).toBe('SupersededCredential');
  for (const credential of standing) expect(await judge(credential)).toBe('valid');
});

test('of two racing changes from one state, one wins', async () => {
  const { issue } = await openAuthority();
  await issue('a');
  const results = await Promise.allSettled(
    ['Running', 'Terminated'].map((to) => issue('a', to, { from: 'Created' })),
  );
  expect(results).toMatchObject([{ status: 'fulfilled' }, { reason: { code: 'ForbiddenTransition' } }]);
});

const item = createEvidence('AIF-EVID-CODE-HASH', Buffer.from('code'));

test('Evidence is signed into the PLC, which is kept as issued', async () => {
  const { authority, issue, judge } = await openAuthority();
  const credential = await issue('a', 'Created', { evidence: [item] });
  expect(await authority.verify(credential)).toMatchObject({ valid: true, evidence: [item] });
  expect(await judge({ ...credential, Evidence: [] })).toBe('InvalidLifecycleCredentialSignature');
  expect(await authority.credential(idOf(credential))).toEqual(credential);
});

test.each([
  ['InvalidEvidenceHash', { evidence: [{ ...item, Value: 'b3RoZXI' }] }],
  ['UnsupportedAlgorithm', { evidence: [{ ...item, HashAlgorithm: 'PTF-ALGO-HASH-CUSTOM' }] }],
  ['MalformedRequest', { evidence: [{ ...item, Type: 'GOSSIP' }] }],
  ['LimitExceeded', { evidence: [{ Type: item.Type, Value: 'A'.repeat(2 ** 20 - 200) }] }],
  ['MalformedDuration', { lifetime: 'PT' }],
])(
  'a change of state refused with %s changes nothing, not even the number of the list',
  async (code, more) => {
    const data = tempFolder();
    const { issue } = await openAuthority({ data });
    await issue('a');
    const before = tables(data);
    await refuses(issue('a', 'Running', more), code);
    expect(tables(data)).toEqual(before);
  },
);
