import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { issueCertificate, issueServerCertificate } from '../support/certificates.js';
import { codeBlocks } from '../support/docs.js';
import { EXAMPLE, ROOT, tempFolder } from '../support/index.js';
import { startPostgres } from '../support/postgres.js';

const PAGE = 'docs/deployment.md';
const FOLDERS = ['/etc/ptf', '/var/lib/ptf', '/var/backups/ptf', '/usr/local/bin'];
const run = promisify(execFile);

/** The page's folders below a temporary one, as its first commands would leave them, with a certificate. */
function machine() {
  const root = tempFolder();
  for (const folder of FOLDERS) mkdirSync(root + folder, { recursive: true });
  symlinkSync(join(ROOT, 'dist/cli/main.js'), `${root}/usr/local/bin/ptf`);
  const ca = issueCertificate({ subject: 'ca', ca: true });
  const { pem, keyPem } = issueServerCertificate(ca);
  for (const [name, content] of Object.entries({ ca: ca.pem, chain: pem, key: keyPem }))
    writeFileSync(`${root}/etc/ptf/${name}.pem`, content);
  const env = {
    PATH: [`${root}/usr/local/bin`, dirname(process.execPath), process.env.PATH].join(':'),
    CURL_CA_BUNDLE: `${root}/etc/ptf/ca.pem`,
    PTF_PORT: '0',
  };
  const local = (script) =>
    FOLDERS.reduce((result, folder) => result.replaceAll(folder, root + folder), script).replace(
      '0.0.0.0',
      '127.0.0.1',
    );
  const type = async (script, more) =>
    (await run('sh', ['-ec', local(script)], { cwd: `${root}/var/backups/ptf`, env: { ...env, ...more } }))
      .stdout;
  return { root, env, local, type };
}

/** Stands in for systemd, with the mounts and the loss of privileges that the unit asks for. */
async function startUnit(unit, { root, env }) {
  const setting = (name) => new RegExp(`^${name}=(.*)$`, 'm').exec(unit.replaceAll('\\\n', ''))[1];
  const hidden = ['/tmp', '/home', '/root'].flatMap((folder) => ['--tmpfs', folder]);
  const needed = [ROOT, process.execPath, root].flatMap((path) => ['--ro-bind', path, path]);
  const confinement = [
    ...[
      '--unshare-user',
      '--uid',
      '999',
      '--gid',
      '999',
      '--cap-drop',
      'ALL',
      '--die-with-parent',
      '--chdir',
      '/',
    ],
    ...['--ro-bind', '/', '/', '--dev', '/dev', '--bind', '/proc', '/proc', ...hidden, ...needed],
    ...['--bind', setting('ReadWritePaths'), setting('ReadWritePaths')],
  ];
  const script = `set -a; . ${setting('EnvironmentFile')}; umask ${setting('UMask')}; echo $$; exec ${setting('ExecStart')} --workflows "$0"`;
  const child = spawn('bwrap', [...confinement, 'sh', '-c', script, EXAMPLE], {
    env,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const log = text(child.stderr);
  const closed = once(child, 'close');
  onTestFinished(() => child.kill('SIGKILL') && closed);
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const [pid, listening] = [(await lines.next()).value, (await lines.next()).value];
  if (!listening) throw new Error(`the service did not start: ${await log}`);
  return {
    url: listening.replace('listening on ', ''),
    stop: async () => process.kill(Number(pid), 'SIGTERM') && (await closed)[0],
  };
}

test('the deployment page works as typed, from its settings to the move to PostgreSQL', async () => {
  const [, settings, check, environment, backup, move] = codeBlocks(PAGE, 'sh');
  const here = machine();
  const { root, local, type } = here;
  const unit = local(codeBlocks(PAGE, 'ini')[0]);
  writeFileSync(`${root}/ptf.service`, unit);
  // It exits with 0 after a setting that it does not know, but says so.
  expect((await run('systemd-analyze', ['verify', `${root}/ptf.service`])).stderr).not.toContain(
    'ptf.service',
  );

  await type(settings);
  const { url, stop } = await startUnit(unit, here);
  expect(await type(check.replace('https://ptf.example:7470', url))).toBe('{"status":"ok"}');
  const [workflow] = codeBlocks('docs/maas.md', 'sh');
  const calls = workflow
    .replace('http://127.0.0.1:7470', url)
    .replace('$(cat ptf-data/admin.token)', '$PTF_ADMIN_TOKEN');
  expect(await type(environment + calls)).toContain('"Write to [EMAIL]."');
  expect(await type(environment + backup)).toContain('is whole');
  expect(await stop()).toBe(0);

  const postgres = await startPostgres();
  onTestFinished(() => postgres.remove());
  const URL = await postgres.createDatabase();
  const saved = readdirSync(`${root}/var/backups/ptf`).find((name) => name.endsWith('.head'));
  expect(
    await type(`${environment}${move}ptf audit verify --database "$URL" --head ${saved}`, { URL }),
  ).toMatch(/nothing was revoked\nthe audit .* intact/);
});
