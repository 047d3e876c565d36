import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { serveHttps } from '../store/https.js';
import { ACME, exampleFolder, openStore, signedEntries, tarOf } from '../store/packages.js';
import { ADMIN, openAuthority, refuses } from '../support/authority.js';
import { EXAMPLE, ptf, spawnPtf, tempFolder } from '../support/index.js';

async function signedFolder(files) {
  const folder = exampleFolder({ 'café.txt': 'accent', ...files });
  const { status } = await ptf(['pack', folder, '--key', '-', '--manifest-only'], { input: ACME.privateKey });
  expect(status).toBe(0);
  return folder;
}

async function repository(files) {
  const cwd = await signedFolder(files);
  const git = (line) =>
    `${execFileSync('git', ['-c', 'user.name=A', '-c', 'user.email=a@example.org', ...line.split(' ')], { cwd, stdio: 'pipe' })}`.trim();
  for (const line of ['init -b main', 'add .', 'commit -m one', 'tag -a v1 -m v1']) git(line);
  return { cwd, git, url: `git+file://${cwd}` };
}

async function uploadPack(cwd, request, response) {
  const isFirst = request.method === 'GET';
  response.setHeader('content-type', `application/x-git-upload-pack-${isFirst ? 'advertisement' : 'result'}`);
  const args = ['upload-pack', '--stateless-rpc', ...(isFirst ? ['--advertise-refs'] : []), cwd];
  const input = Buffer.concat(await request.toArray());
  response.end(execFileSync('git', args, { input, env: { ...process.env, GIT_PROTOCOL: 'version=2' } }));
}

test('what tar and zip make of a signed folder is admitted, under every ending', async () => {
  const cwd = dirname(await signedFolder());
  for (const [name, program, ...flags] of [
    ['a.tar', 'tar', '-cf'],
    ['a.tar.gz', 'tar', '--format=pax', '-czf'],
    ...['tar.bz2', 'tbz', 'tbz2', 'tb2', 'bz2'].map((ending) => [`a.${ending}`, 'tar', '-cjf']),
    ['a.zip', 'zip', '-qr'],
  ]) {
    const { store } = await openStore();
    const file = join(tempFolder(), name);
    execFileSync(program, [...flags, file, 'example'], { cwd });
    await expect(store.fetch({ file }, ADMIN), name).resolves.toMatchObject({ name: 'Redaction' });
    expect(`${await store.readFile('Redaction', 'café.txt')}`, name).toBe('accent');
  }
});

test('bzip2 is held to the same rules, on threads that end with their work', async () => {
  const threads = [];
  const note = (worker) => threads.push(worker);
  process.on('worker', note);
  onTestFinished(() => process.off('worker', note));
  const { admit, leftovers } = await openStore({ limits: { unpackedBytes: 1e6 } });
  const bzip = (...more) => execFileSync('bzip2', { input: tarOf([...signedEntries(), ...more]) });
  await refuses(admit(bzip(['big', Buffer.alloc(5e6)])), 'LimitExceeded', 'unpacked');
  await refuses(admit(bzip(['../x'])), 'UnsafeArchive');
  await refuses(admit(bzip().subarray(0, 999)), 'MalformedPackage', 'damaged or cut short');
  await refuses(admit(bzip().fill(7, 500, 600)), 'MalformedPackage');
  expect(leftovers()).toEqual([]);
  expect(threads.map(({ threadId }) => threadId)).toEqual([-1, -1, -1, -1]);
  await admit(bzip());
});

test('bzip2 may come in several streams, padded, and be larger than the decoder may run ahead', async () => {
  const { admit, store } = await openStore();
  const big = Buffer.alloc(
    3e6,
    'some text, and a run: aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa',
  );
  const tar = tarOf(signedEntries({ files: { big } }));
  const streams = [tar.subarray(0, 5000), tar.subarray(5000)].map((input) =>
    execFileSync('bzip2', ['-1'], { input }),
  );
  await admit(Buffer.concat([...streams, Buffer.alloc(999)]));
  expect(big.equals(await store.readFile('Redaction', 'big'))).toBe(true);
});

test('a zip with a password, or another method, is refused by name', async () => {
  const { admit } = await openStore();
  const zip = (...flags) => execFileSync('zip', ['-q', ...flags, '-', 'workflow.json'], { cwd: EXAMPLE });
  await refuses(admit(zip('-P', 'x')), 'MalformedPackage', 'needs a password');
  await refuses(admit(zip('-Z', 'bzip2')), 'MalformedPackage', 'Deflate');
});

test('a branch, tag or commit is fetched as it was committed, without its submodules', async () => {
  const { git, url } = await repository({ '.gitattributes': 'sample.txt export-ignore\n*.js eol=crlf\n' });
  git(`update-index --add --cacheinfo 160000,${git('rev-parse HEAD')},submodule`);
  git('commit -m two');
  const { store, leftovers } = await openStore({ sources: { repo: url } });
  for (const item of ['main', 'v1', git('rev-parse HEAD')])
    await store.fetch({ source: 'repo', item }, ADMIN);
  await refuses(store.fetch({ source: 'repo', item: 'absent' }, ADMIN), 'Unavailable', 'absent');
  expect(leftovers()).toEqual([]);
});

test('a repository with a link, or past the limit, is refused', async () => {
  const { cwd, git, url } = await repository();
  symlinkSync('sample.txt', join(cwd, 'link'));
  for (const line of ['add .', 'commit -m link', 'tag linked']) git(line);
  writeFileSync(join(cwd, 'big'), Buffer.alloc(1e6));
  for (const line of ['add .', 'commit -m big']) git(line);
  const { store, leftovers } = await openStore({ sources: { repo: url }, limits: { archiveBytes: 200_000 } });
  const fetch = (item) => store.fetch({ source: 'repo', item }, ADMIN);
  await refuses(fetch('linked'), 'UnsafeArchive', 'link');
  await refuses(fetch('main'), 'LimitExceeded', 'repository');
  expect(leftovers()).toEqual([]);
  await fetch('v1');
});

test('git over HTTPS checks the certificate, follows no redirect, and has a time limit', async () => {
  const { cwd } = await repository();
  const { url, ca, asked } = await serveHttps(async (request, response) => {
    if (request.url.startsWith('/silent')) return;
    if (request.url.startsWith('/moved'))
      return response.writeHead(302, { location: request.url.replace('moved', 'repo') }).end();
    await uploadPack(cwd, request, response);
  });
  const at = (path) => ({ url: `git+${url}/${path}`, ca });
  const { store } = await openStore({
    sources: { repo: at('repo'), moved: at('moved'), unverified: at('repo').url },
  });
  await refuses(store.fetch({ source: 'unverified', item: 'v1' }, ADMIN), 'Unavailable', 'certificate');
  await refuses(store.fetch({ source: 'moved', item: 'v1' }, ADMIN), 'Unavailable', '302');
  expect(asked).toHaveLength(1);
  await store.fetch({ source: 'repo', item: 'v1' }, ADMIN);

  const hasty = await openStore({ sources: { silent: at('silent') }, limits: { fetchMs: 1 } });
  await refuses(hasty.store.fetch({ source: 'silent', item: 'v1' }, ADMIN), 'Unavailable', 'limit of 1 ms');
  expect(hasty.leftovers()).toEqual([]);
});

/** The command lines of the processes that name this address. */
function commandsWith(url) {
  const read = (pid) => {
    try {
      return readFileSync(`/proc/${pid}/cmdline`, 'utf8');
    } catch {
      return '';
    }
  };
  return readdirSync('/proc')
    .filter(Number)
    .map(read)
    .filter((line) => line.includes(url));
}

test('git logs in, with the secret in no argument and no refusal', async () => {
  const { cwd } = await repository();
  const sent = btoa('me:pa$$word');
  const commands = [];
  const { url, ca } = await serveHttps((request, response) => {
    commands.push(...commandsWith(`${url}/`));
    const { authorization } = request.headers;
    if (request.url.startsWith('/echo'))
      return response.writeHead(403, { 'content-type': 'text/plain' }).end(`${authorization} is me:pa$$word`);
    if (authorization === `Basic ${sent}`) return uploadPack(cwd, request, response);
    response.writeHead(401, { 'www-authenticate': 'Basic realm="git"' }).end();
  });
  const loginFile = join(tempFolder(), 'login');
  writeFileSync(loginFile, 'me:wrong');
  const at = (path, more) => ({ url: `git+${url}/${path}`, ca, ...more });
  const { store } = await openStore({
    sources: { repo: at('repo', { loginFile }), echo: at('echo', { loginFile }), bare: at('repo') },
  });
  const fetch = (source) => store.fetch({ source, item: 'v1' }, ADMIN);
  await refuses(fetch('bare'), 'Unavailable', 'needs a login');
  await refuses(fetch('repo'), 'Unavailable', 'refused the login');
  writeFileSync(loginFile, 'me:pa$$word\n');
  await expect(fetch('echo')).rejects.toThrow('Basic *** is me:***');
  await fetch('repo');
  expect(commands.join()).toContain('remote-https');
  for (const secret of [sent, 'pa$$word']) expect(commands.join()).not.toContain(secret);
});

test('git does not outlive a process that is killed', async () => {
  const { url, ca, asked } = await serveHttps(() => {});
  const [data, cwd] = [tempFolder(), tempFolder()];
  await openAuthority({ data });
  writeFileSync(join(cwd, 'ca.pem'), ca);
  const source = ['--from', 'repo', '--store-source', `repo=git+${url}/repo`, '--store-ca', 'repo=ca.pem'];
  const { child } = spawnPtf(['store', 'add', 'v1', '--data', data, ...source], {
    cwd,
    env: { TMPDIR: cwd },
  });
  await vi.waitFor(() => expect(asked).toHaveLength(1), 60_000);
  expect(commandsWith(`${url}/`).join()).toContain('remote-https');
  child.kill('SIGKILL');
  await vi.waitFor(() => expect(commandsWith(`${url}/`)).toEqual([]), 60_000);
});
