import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { AWKWARD_ID, openAuthority, sql } from '../support/authority.js';
import { ptf, tempFolder } from '../support/index.js';

function saved(content) {
  const file = join(tempFolder(), 'é #1 100%');
  writeFileSync(file, content);
  return file;
}
const broken = (words) => ({
  status: 1,
  stdout: expect.stringMatching(new RegExp(`^BrokenAuditChain: .*${words}`)),
});

test('an exported Trace verifies offline, however it was saved, and only if it is whole', async () => {
  const data = tempFolder();
  const { authority, enrol, issue, ask, rotateNow } = await openAuthority({ data, clock: Date.now });
  const self = await enrol(AWKWARD_ID);
  await rotateNow();
  await issue(AWKWARD_ID, 'Running');
  await ask(self, 'Read', AWKWARD_ID);
  await ask(self, '\u202e\n😀'.repeat(2000), '');
  const anchors = saved(JSON.stringify(await authority.anchors.list()));
  const { stdout: trace } = await ptf(['audit', 'export', '--data', data]);
  const lines = trace.trimEnd().split('\n');
  expect(lines.slice(4, 10).map((line) => JSON.parse(line).TrustOperation)).toMatchObject([
    ...Array(4).fill({ Status: 'Success', ActorID: AWKWARD_ID }),
    {
      OperationType: 'EvaluatePolicy',
      FailureReason: expect.stringMatching(/^PolicyViolation:NotPermitted/),
    },
    { Status: 'Failure' },
  ]);

  const verify = (content, anchor = anchors) =>
    ptf(['audit', 'verify', '--data', join(data, 'absent'), '--trace', saved(content), '--anchor', anchor]);
  const intact = { status: 0, stdout: 'the trace is intact and whole: 12 records\n' };
  const marked = `\ufeff${trace.replaceAll('\n', '\r\n')}`;
  for (const [content, outcome] of [
    [trace, intact],
    [marked, intact],
    [Buffer.from(marked, 'utf16le'), intact],
    [Buffer.from(trace, 'latin1'), { status: 2, stderr: expect.stringContaining('MalformedText') }],
    [lines.with(8, lines[8].replace('"Failure"', '"Success"')).join('\n'), broken('at record 9')],
    [lines.toSpliced(2, 1).join('\n'), broken('at record 3: record 4 stands there')],
    [lines.with(1, lines[2]).with(2, lines[1]).join('\n'), broken('at record 2: record 3 stands there')],
    [lines.slice(1).join('\n'), broken('at record 1')],
    [lines.slice(0, -1).join('\n'), broken('sound for 11 records.*cut short')],
    [trace.slice(0, -20), broken('at record 12')],
    ['', broken('sound for 0 records')],
  ])
    expect(await verify(content)).toMatchObject(outcome);
  const others = await (await openAuthority()).authority.anchors.list();
  expect(await verify(trace, saved(JSON.stringify(others)))).toMatchObject(broken('not the trusted anchor'));

  sql(data, 'delete from audit where sequence = 4');
  expect(await ptf(['audit', 'export', '--data', data])).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('record 4 is missing'),
  });
});

test('a saved head shows a log that was cut back, also once it has been written on', async () => {
  const data = tempFolder();
  const audit = (...args) => ptf(['audit', ...args, '--data', data]);
  const before = await openAuthority({ data });
  const [{ audit_head: early }] = sql(data, 'select audit_head from writers');
  await before.issue('hidden');
  const head = saved((await audit('head')).stdout);
  await before.issue('later');
  expect((await audit('verify', '--head', head)).status).toBe(0);
  await before.authority.close();

  sql(data, 'delete from audit where sequence > 1');
  sql(data, 'update writers set audit_head = ?', early);
  expect(await audit('verify', '--head', head)).toMatchObject(broken('gone back from record 2 to 1'));
  const after = await openAuthority({ data });
  for (const id of ['a', 'b']) await after.issue(id);
  expect((await audit('verify')).status).toBe(0);
  expect(await audit('verify', '--head', head)).toMatchObject(
    broken('record 2 is not the one that the saved head names'),
  );
  const { stdout } = await audit('list', '--target', 'b', '--status', 'success', '--json');
  expect(JSON.parse(stdout)).toMatchObject({ Sequence: 3, Target: 'b' });
});
