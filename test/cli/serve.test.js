import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { idOf } from '../support/authority.js';
import { ptf, servePtf, tempFolder } from '../support/index.js';
import { clientOf, followRevocations, TOKEN } from '../support/service.js';

const env = { PTF_ADMIN_TOKEN: TOKEN };

test('it sets itself up, keeps its token and anchor, and ends cleanly on SIGTERM and SIGINT', async () => {
  const data = join(tempFolder(), 'données #1 100%');
  const seen = [];
  for (const signal of ['SIGTERM', 'SIGINT']) {
    const { url, child, ended } = await servePtf(['--data', data]);
    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
    const token = readFileSync(join(data, 'admin.token'), 'utf8').trim();
    const { body } = await clientOf(url)(
      'POST',
      '/v1/credentials/lifecycle',
      { instanceId: 'a', state: 'Created' },
      { token },
    );
    seen.push([token, body.Issuer.KeyID]);
    await (await followRevocations(url))();
    child.kill(signal);
    const { stderr, ...end } = await ended;
    expect(end).toEqual({ status: 0, signal: null, stdout: `listening on ${url}\n` });
    expect(JSON.parse(stderr)).toMatchObject({ sandbox: expect.any(String) });
  }
  expect(seen[1]).toEqual(seen[0]);
});

test('a setting that it cannot use ends it with status 2 and one line', async () => {
  const data = tempFolder();
  const { url } = await servePtf(['--data', data]);
  for (const [words, ...args] of [
    ['the port is in use', '--port', new URL(url).port],
    ['whole number', '--port', '65536'],
    ['--data: it is empty', '--data', ''],
    ['longer than zero', '--audit-retention', '0d'],
    ['must start with postgres://', '--database', 'mysql://user:secret@localhost/ptf'],
  ]) {
    const { status, stdout, stderr } = await ptf(['serve', '--data', data, '--port', '0', ...args]);
    expect([status, stdout, stderr.trim().split('\n')]).toEqual([2, '', [expect.stringContaining(words)]]);
    expect(stderr).not.toContain('secret');
  }
});

test('killed while issuing, it loses no acknowledged credential, and the audit chain holds', async () => {
  const data = tempFolder();
  const acknowledged = [];
  for (const [round, killAfter] of [1, 45, 130, 260].entries()) {
    const { url, child, ended } = await servePtf(['--data', data], { env });
    const call = clientOf(url);
    const enough = acknowledged.length + killAfter;
    async function issueUntilKilled(worker) {
      for (let step = 0; step < 1000; step++) {
        const request = {
          instanceId: `${round}/${worker}`,
          state: step === 0 ? 'Created' : ['Suspended', 'Running'][step % 2],
        };
        const answer = await call('POST', '/v1/credentials/lifecycle', request).catch(() => {});
        if (!answer) return;
        expect(answer.status).toBe(201);
        if (acknowledged.push(answer.body) === enough) child.kill('SIGKILL');
      }
    }
    await Promise.all(Array.from({ length: 24 }, (_, worker) => issueUntilKilled(worker)));
    expect((await ended).signal).toBe('SIGKILL');
    expect(await ptf(['audit', 'verify', '--data', data])).toMatchObject({ status: 0, stderr: '' });
  }

  const call = clientOf((await servePtf(['--data', data], { env })).url);
  const { stdout: log } = await ptf(['audit', 'list', '--data', data, '--json']);
  for (const credential of acknowledged) {
    expect((await call('GET', `/v1/credentials/${idOf(credential)}`)).body).toEqual(credential);
    expect(log.includes(idOf(credential))).toBe(true);
  }
});
