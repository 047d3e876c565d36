import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { idOf } from '../support/authority.js';
import { ROOT, tempFolder } from '../support/index.js';
import { clientOf, TOKEN } from '../support/service.js';
import { range } from '../support/workflows.js';

const DISK_BYTES = 3 * 1024 * 1024;

/** A shell whose working folder is a small disk in memory, which nothing else can see. */
function shellOnSmallDisk() {
  const disk = tempFolder();
  const mounts = ['--dev-bind', '/', '/', '--size', String(DISK_BYTES), '--tmpfs', disk, '--chdir', disk];
  const shell = spawn('bwrap', ['--unshare-pid', '--die-with-parent', ...mounts, 'sh'], {
    env: {
      PATH: process.env.PATH,
      NODE: process.execPath,
      PTF: join(ROOT, 'dist/cli/main.js'),
      PTF_ADMIN_TOKEN: TOKEN,
      PTF_BACKUP_PASSPHRASE: 'a passphrase for the backup',
    },
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const closed = once(shell, 'close');
  onTestFinished(() => shell.kill('SIGKILL') && closed);
  const lines = createInterface(shell.stdout)[Symbol.asyncIterator]();
  /** The first line that the command prints. */
  const run = async (command) => {
    shell.stdin.write(`${command}\n`);
    return (await lines.next()).value;
  };
  const serve = '"$NODE" "$PTF" serve --port 0 --sandbox insecure-none &';
  return {
    run,
    ptf: (args) => run(`said=$("$NODE" "$PTF" ${args} 2>&1); echo $? $said`),
    serve: async () => clientOf((await run(serve)).replace('listening on ', '')),
    stop: (signal) => run(`kill -${signal} $!; wait $!; echo $?`),
  };
}

test('a full disk gives an error and no acknowledgement, loses nothing, and is recovered from', async () => {
  const { run, ptf, serve, stop } = shellOnSmallDisk();
  await run('head -c 700000 /dev/zero | tee ballast-1 > ballast-2; echo');
  let call = await serve();
  const issue = (instanceId, state = 'Created') =>
    call('POST', '/v1/credentials/lifecycle', { instanceId, state });
  const [acknowledged, refused] = [[], []];

  async function issueUntilFull(round) {
    const worker = async (name) => {
      for (let step = 0; step < 1000; step++) {
        const id = `${round}/${name}/${step}`;
        const { status, body } = await issue(id);
        if (status !== 201) return refused.push(id) && [status, body.code, body.detail];
        acknowledged.push(body);
      }
    };
    const before = acknowledged.length;
    // The last one is alone, and takes the room that was too small for a shared commit.
    for (const end of [...(await Promise.all(range(8).map(worker))), await worker('last')])
      expect(end).toEqual([503, 'Unavailable', expect.stringContaining('disk is full')]);
    expect(acknowledged.length).toBeGreaterThan(before);
  }

  async function expectNothingLost() {
    for (const credential of acknowledged)
      expect((await call('GET', `/v1/credentials/${idOf(credential)}`)).body).toEqual(credential);
    const { records } = (await call('GET', '/v1/audit?operation=IssueCredential&status=Success&limit=1000'))
      .body;
    expect(records.map(({ Details }) => Details.lifecycleCredentialId).sort()).toEqual(
      acknowledged.map(idOf).sort(),
    );
  }

  await issueUntilFull(1);
  // A revocation is smaller, so one may still fit. Whichever answer it gets is the truth.
  const answers = [];
  for (const credential of acknowledged.slice(0, 5)) {
    const { status } = await call('POST', '/v1/revocations', { credentialId: idOf(credential) });
    expect((await call('POST', '/v1/verify', credential)).body.valid).toBe(status === 503);
    answers.push(status);
  }
  expect(answers).toContain(503);
  expect(await ptf('backup copy')).toMatch(/^2 ptf: UnreadableFile: copy: .*disk is full/);
  expect(await run('echo *')).toBe('ballast-1 ballast-2 ptf-data');

  await run('rm ballast-1; echo');
  await issueUntilFull(2);
  expect(await stop('KILL')).toBe('137');
  call = await serve();
  await expectNothingLost();
  expect(await stop('TERM')).toBe('0');

  await run('rm ballast-2; echo');
  call = await serve();
  await expectNothingLost();
  for (const id of refused) expect((await issue(id, 'Running')).body.detail).toContain('is new');
  expect((await issue('afterwards')).status).toBe(201);
  expect(await ptf('audit verify')).toMatch(/^0 the audit chain is intact/);
});
