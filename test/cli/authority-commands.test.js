import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { duration } from '../../src/cli/values.js';
import { canonicalize } from '../../src/encoding/canonical.js';
import { createEvidence } from '../../src/objects/credential.js';
import { createPossessionProof } from '../../src/objects/proof.js';
import {
  AWKWARD_ID,
  ED25519,
  foreignAnchor,
  idOf,
  newInstance,
  openAuthority,
  sql,
} from '../support/authority.js';
import { ptf, tempFolder } from '../support/index.js';
import { followRevocations, startService } from '../support/service.js';

function commandsOn(data, options) {
  const run = (...args) => ptf([...args, '--data', data], options);
  async function json(...args) {
    const { status, stdout, stderr } = await run(...args, '--json');
    expect([status, stderr]).toEqual([0, '']);
    return JSON.parse(stdout);
  }
  return { run, json };
}

function fileOf(value) {
  const file = join(tempFolder(), 'é #1.json');
  writeFileSync(file, canonicalize(value));
  return file;
}

const failure = (status, words) => ({
  status,
  stdout: '',
  stderr: expect.stringMatching(new RegExp(`^.*${words}.*\\n$`)),
});

test('anchor: create, rotate, trust, list and distrust', async () => {
  const { run, json } = commandsOn(join(tempFolder(), 'new'));
  expect(await run('anchor', 'create', '--policies', fileOf({ AllowedAlgorithms: [] }))).toMatchObject(
    failure(1, 'AllowedAlgorithms'),
  );
  expect(await run('anchor', 'list')).toMatchObject(failure(2, 'holds no authority'));
  const policies = { MaxCredentialLifetime: 'PT2H' };
  const { anchor: first } = await json(
    'anchor',
    'create',
    '--algorithm',
    'ed25519',
    '--lifetime',
    '30d',
    '--policies',
    fileOf(policies),
  );
  const { anchor: second } = await json('anchor', 'rotate', '--immediate', '--edition', 'Schema');
  expect(second).toMatchObject({
    PublicKey: { Algorithm: ED25519 },
    Policies: policies,
    Validity: { NotAfter: { Header: 'OSD-STM-V1.5' } },
  });

  const { json: foreign } = foreignAnchor(Date.now(), { id: AWKWARD_ID, edition: 'schema' });
  Object.assign(foreign.Validity.NotAfter.SimpleTimeData[0], {
    FlagsByte: 7,
    StartTime: 9000000000000000001n,
  });
  expect((await json('anchor', 'trust', fileOf(foreign), '--scope', 'theirs/*')).AnchorID).toBe(AWKWARD_ID);
  const rows = (await run('anchor', 'list')).stdout.trim().split('\n');
  expect(rows.map((row) => row.split(/ {2,}/).slice(0, 2))).toEqual([
    ['active', second.AnchorID],
    ['own', first.AnchorID],
    ['foreign', AWKWARD_ID],
  ]);
  expect(await run('anchor', 'distrust', second.AnchorID)).toMatchObject(failure(1, 'AnchorInUse'));
  expect(await json('anchor', 'distrust', AWKWARD_ID)).toEqual({ revoked: [] });
});

test('the commands work on the folder of a busy service, which sees what they did', async () => {
  const { data, url, call } = await startService({ clock: Date.now });
  const { run, json } = commandsOn(data);
  const verdict = async (object) => (await call('POST', '/v1/verify', object)).body;
  const next = await followRevocations(url);
  await next();
  let busy = true;
  const load = (async () => {
    for (let count = 0; busy && count < 5000; count++)
      expect(
        (await call('POST', '/v1/credentials/lifecycle', { instanceId: 'load', state: 'Created' })).status,
      ).toBe(201);
  })();

  const [enrolment, { stdout: token }, { anchor }] = await Promise.all([
    json(
      'enrol',
      fileOf(newInstance(AWKWARD_ID).body.cii),
      '--type',
      'processinstance',
      '--specification',
      'spec',
    ),
    run('join-token', 'edge/*', '--role', 'reader', '--lifetime', '15m'),
    json('anchor', 'create', '--immediate'),
  ]).finally(() => {
    busy = false;
  });
  await load;
  expect(await next()).toMatchObject({ event: 'list', KeyID: anchor.AnchorID });
  expect(await verdict(enrolment.instanceCredential)).toMatchObject({
    valid: true,
    instanceType: 'ProcessInstance',
    specification: 'spec',
  });
  const joiner = newInstance('edge/1', { roles: ['reader'] });
  const proof = createPossessionProof(joiner, (await call('POST', '/v1/challenges')).body);
  expect(
    (await call('POST', '/v1/instances', { ...joiner.body, proof }, { token: token.trim() })).status,
  ).toBe(201);

  const evidence = [createEvidence('AIF-EVID-CODE-HASH', Buffer.from('code'))];
  const running = await json(
    'issue',
    AWKWARD_ID,
    'running',
    '--evidence',
    fileOf(evidence),
    '--edition',
    'schema',
  );
  expect(await verdict(running)).toMatchObject({
    valid: true,
    state: 'Running',
    evidence,
    issuer: running.KeyID,
  });
  expect(await json('revoke', '--credential', idOf(running))).toEqual({ revoked: [idOf(running)] });
  expect((await verdict(running)).reason).toBe('RevokedCredential');
  const announced = [];
  while (announced.length < 2) announced.push(...(await next()).Entries);
  expect(announced.map(({ Status }) => Status)).toEqual(['Superseded', 'Revoked']);
  expect((await run('revoke', '--instance', AWKWARD_ID)).stdout).toBe(
    `${AWKWARD_ID} is revoked; credentials withdrawn: 2\n`,
  );
  expect((await json('audit', 'verify')).valid).toBe(true);
});

test.each([
  [1, 'ForbiddenTransition', ['issue', 'a', 'Running']],
  [1, 'NotFound', ['revoke', '--instance', 'a']],
  [2, 'say what to revoke', ['revoke']],
  [2, 'with one of', ['revoke', '--instance', 'a', '--credential', 'b']],
  [2, 'Use one of Created', ['issue', 'a', 'Stopped']],
  [2, 'with its unit', ['issue', 'a', 'Created', '--lifetime', '86400']],
  [2, 'MalformedRequest', ['join-token', '']],
  [2, 'missing.json: there is no such file', ['enrol', 'missing.json']],
  [2, 'MalformedJSON', ['enrol', '-'], { input: '{"Header": ' }],
  [1, 'WrongPassphrase', ['anchor', 'list'], { env: { PTF_PASSPHRASE: 'needless' } }],
])('status %i, and one line with %j, for %j', async (status, words, args, options) => {
  const data = tempFolder();
  await openAuthority({ data, clock: Date.now });
  expect(await commandsOn(data, options).run(...args)).toMatchObject(failure(status, words));
});

test.each(['anchor rotate', 'issue a Created', 'audit verify'])(
  '%s does not set up a mistyped folder',
  async (command) => {
    const data = join(tempFolder(), 'mistyped');
    expect(await commandsOn(data).run(...command.split(' '))).toMatchObject(failure(2, 'holds no authority'));
    expect(existsSync(data)).toBe(false);
  },
);

test('durations are read in short forms and any letter case', () => {
  expect(['90s', '15m', '24H', '7d', '2w', 'p1m', 'PT0.5S'].map(duration)).toEqual([
    'PT90S',
    'PT15M',
    'PT24H',
    'P7D',
    'P2W',
    'P1M',
    'PT0.5S',
  ]);
  for (const text of ['P', 'PT', 'PD', '86400', '-1h']) expect(() => duration(text)).toThrow('with its unit');
});

describe('audit', () => {
  async function fiveRecords() {
    const data = tempFolder();
    const { authority, issue } = await openAuthority({ data });
    await Promise.all(['a', 'b', 'c', 'd\u202e'].map((id) => issue(id)));
    const anchors = await authority.anchors.list();
    await authority.close();
    return { data, anchors, ...commandsOn(data) };
  }

  test('an intact log verifies, also against a saved anchor, and is listed as plain text', async () => {
    const { run, json, anchors } = await fiveRecords();
    expect(await json('audit', 'verify', '--anchor', fileOf(anchors))).toMatchObject({
      valid: true,
      records: 5,
    });
    const other = await run('audit', 'verify', '--json', '--anchor', fileOf(foreignAnchor(Date.now()).json));
    expect([other.status, JSON.parse(other.stdout).reason]).toEqual([1, 'BrokenAuditChain']);
    const lines = (await run('audit', 'list')).stdout.trim().split('\n');
    expect([lines.length, lines[4]]).toEqual([5, expect.stringContaining('IssueCredential  d\\u202e')]);
  });

  const alter = (sequence) =>
    `update audit set record = replace(record, 'Success', 'Failure') where sequence = ${sequence}`;
  test.each([
    ['record 3 was altered', alter(3)],
    ['record 5 does not match the signed head', alter(5)],
    ['record 2 was altered', "update audit set record = 'rubbish' where sequence = 2"],
    ['record 3 is missing', 'delete from audit where sequence = 3'],
    [
      'record 3 stands in the place of record 2',
      'update audit set sequence = sequence - 5 where sequence in (2, 3)',
      'update audit set sequence = -sequence where sequence < 0',
    ],
    ['record 6 lies outside', 'insert into audit select 0, 6, record from audit where sequence = 5'],
    ['record 4 is missing; the signed head counts 5', 'delete from audit where sequence > 3'],
    ['record 1 is missing', 'delete from audit'],
    [
      'the signed head was altered',
      "update writers set audit_head = json_set(audit_head, '$.Last.Sequence', 4)",
    ],
  ])('verify says that %s', async (words, ...damage) => {
    const { data, run } = await fiveRecords();
    for (const statement of damage) sql(data, statement);
    expect(await run('audit', 'verify')).toMatchObject({
      status: 1,
      stdout: expect.stringContaining(words),
      stderr: '',
    });
  });
});
