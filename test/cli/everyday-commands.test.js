import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { examineAuthority } from '../../src/authority/health.js';
import { importSigner } from '../../src/crypto/import.js';
import { canonicalize } from '../../src/encoding/canonical.js';
import { DAY, HOUR, MINUTE } from '../../src/encoding/time.js';
import { loadWorkflow } from '../../src/metadata/load.js';
import { createTrustAnchor } from '../../src/objects/anchor.js';
import { signLifecycleCredential } from '../../src/objects/credential.js';
import { createIdentity } from '../../src/objects/identity.js';
import { addSignature } from '../../src/objects/signature.js';
import { signStatement } from '../../src/objects/statement.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { Verifier } from '../../src/verify/verifier.js';
import { ADMIN, AWKWARD_ID, foreignAnchor, idOf, openAuthority, refuses, sql } from '../support/authority.js';
import { issueCertificate, issueClientCertificate, issueServerCertificate } from '../support/certificates.js';
import { ptfHere } from '../support/in-process.js';
import { manualClock, tempFolder } from '../support/index.js';
import { startService, TOKEN } from '../support/service.js';

let folder;
beforeEach(() => {
  folder = tempFolder();
});

const at = (name) => join(folder, name);
const run = (...args) => ptfHere(args);
const failure = (status, words) => ({ status, stdout: '', stderr: expect.stringMatching(words) });

function save(name, content) {
  writeFileSync(at(name), content.constructor === Object ? canonicalize(content) : content);
  return at(name);
}

async function json(...args) {
  const { status, stdout, stderr } = await run(...args);
  expect(status, stderr).toBe(0);
  return JSON.parse(stdout);
}

async function newKey(id, ...flags) {
  const key = at(`${encodeURIComponent(id)}.key`);
  const { pem } = await json('key', 'generate', key, '--json', ...flags);
  return {
    id,
    key,
    pub: save(`${encodeURIComponent(id)}.pub`, pem),
    signer: importSigner(readFileSync(key)),
  };
}

describe('ptf key', () => {
  test('shows the same key from either half, and never overwrites a file or follows a link', async () => {
    const { key, pub, signer } = await newKey('é #1', '--algorithm', 'ed25519');
    const before = readFileSync(key, 'utf8');
    for (const file of [key, pub])
      expect(await json('key', 'show', file, '--json')).toMatchObject({
        algorithm: 'PTF-ALGO-SIG-ED25519',
        fingerprint: signer.publicKey.fingerprint,
      });
    symlinkSync(at('elsewhere'), at('link'));
    for (const file of [key, at('link')])
      expect(await run('key', 'generate', file)).toEqual(failure(2, 'never overwritten'));
    expect([readFileSync(key, 'utf8'), existsSync(at('elsewhere'))]).toEqual([before, false]);
    expect(await run('key', 'generate', '-')).toEqual(failure(2, 'never printed'));
    expect(await run('key', 'show', save('junk', 'junk'))).toEqual(failure(2, 'MalformedKey'));
  });

  test('encrypts for OpenSSL with many rounds, and tells a missing passphrase from a wrong one', async () => {
    const [file, passphrase] = [at('key'), 'pâté $& 😀'];
    const generate = ['key', 'generate', file, '--encrypt'];
    expect(await ptfHere(generate, { PTF_KEY_PASSPHRASE: '' })).toEqual(failure(2, 'MissingPassphrase'));
    expect(existsSync(file)).toBe(false);
    const made = await ptfHere(generate, { PTF_KEY_PASSPHRASE: passphrase });
    const pem = readFileSync(file, 'utf8');
    // The DER of the integer 600,000.
    expect(Buffer.from(pem.split('-----')[2], 'base64').includes(Buffer.from('02030927c0', 'hex'))).toBe(
      true,
    );
    // The same key with few rounds, for the test's sake.
    const quick = createPrivateKey({ key: pem, passphrase }).export({
      type: 'pkcs8',
      format: 'pem',
      cipher: 'aes-256-cbc',
      passphrase,
    });
    const show = (env) => ptfHere(['key', 'show', save('quick', quick)], env);
    expect(await show({ PTF_KEY_PASSPHRASE: passphrase })).toEqual(made);
    expect(await show()).toEqual(failure(2, 'MissingPassphrase.*PTF_KEY_PASSPHRASE'));
    expect(await show({ PTF_KEY_PASSPHRASE: 'other' })).toEqual(failure(2, 'WrongPassphrase'));
  });
});

describe('ptf seal and open', () => {
  const seal = (file, sender, ...flags) => json('seal', file, '--key', sender.key, ...flags);
  const open = (sealed, reader, sender, ...flags) =>
    run('open', save('sealed', sealed), '--key', reader.key, '--from', sender.pub, ...flags);

  test('each reader gets the exact bytes, in either edition', async () => {
    const [alice, bob] = [
      await newKey('alice', '--algorithm', 'ed25519'),
      await newKey('bob', '--algorithm', 'ecdsa-p384-sha384'),
    ];
    const rsa = generateKeyPairSync('rsa', {
      modulusLength: 2048,
      publicKeyEncoding: { type: 'spki', format: 'pem' },
      privateKeyEncoding: { type: 'pkcs1', format: 'pem' },
    });
    const carol = { key: save('carol.key', rsa.privateKey), pub: save('carol.pub', rsa.publicKey) };
    for (const [edition, bytes] of [
      ['prose', Buffer.from([0, 255, 13, 10, 128])],
      ['schema', Buffer.alloc(0)],
    ]) {
      const to = [bob, carol, bob].flatMap(({ pub }) => ['--to', pub]);
      const sealed = await seal(save('plain', bytes), alice, ...to, '--edition', edition);
      expect(sealed.KeyWrap.Readers).toHaveLength(2);
      expect(sealed.Message.Security.Header).toMatch(edition === 'prose' ? 'AIF-SEC' : 'PTF-SEC');
      expect(JSON.parse((await open(sealed, bob, alice, '--json')).stdout).plaintext).toBe(
        bytes.toString('base64url'),
      );
      await open(sealed, carol, alice, '--out', at(edition));
      expect([readFileSync(at(edition)), statSync(at(edition)).mode & 0o777]).toEqual([bytes, 0o600]);
      expect(await open(sealed, carol, alice, '--out', at(edition))).toEqual(failure(2, 'never overwritten'));
    }
    expect(await run('seal', at('plain'), '--key', bob.key, '--to', alice.pub)).toEqual(
      failure(1, 'can only sign'),
    );
  });

  test('nothing is written unless every check passes', async () => {
    const [alice, bob, eve] = [await newKey('alice'), await newKey('bob'), await newKey('eve')];
    const plain = save('plain', 'for Bob');
    const [sealed, other, byEve] = [
      await seal(plain, alice, '--to', bob.pub),
      await seal(plain, alice, '--to', bob.pub),
      await seal(plain, eve, '--to', bob.pub),
    ];
    const { KeyWrap, Message } = sealed;
    for (const [reason, file, reader = bob] of [
      ['SignerMismatch', byEve],
      ['DecryptionFailed.*not among the readers', sealed, eve],
      ['InvalidMessageSignature', { ...byEve, KeyWrap: { ...byEve.KeyWrap, KeyID: KeyWrap.KeyID } }],
      ['InvalidMessageSignature', { ...sealed, Message: byEve.Message }],
      ['InvalidMessageHash', { ...sealed, Message: { ...Message, Payload: other.Message.Payload } }],
      ['UndeclaredChannel', { ...sealed, Message: other.Message }],
      ['MalformedObject.*Version', { ...sealed, Version: 2 }],
    ]) {
      expect(await open(file, reader, alice, '--out', at('out'))).toEqual(failure(1, reason));
      expect(existsSync(at('out'))).toBe(false);
    }
    expect((await open(sealed, bob, alice)).stdout).toBe('for Bob');
    expect(await run('open', at('sealed'), '--key', bob.key)).toEqual(failure(2, '--from'));
    expect(await run('seal', plain, '--key', alice.key, '--to', bob.pub, '--max-message-bytes', '6')).toEqual(
      failure(1, 'LimitExceeded'),
    );
  });
});

describe('ptf inspect', () => {
  test('finds the objects in a document, spells out times and keys, and vouches for nothing', async () => {
    const anchor = foreignAnchor(2 * DAY, { edition: 'schema' });
    const forged = { ...anchor.issue('x'), ProcessInstanceID: 'a\nb\u001b[2J' };
    const file = save('both', { anchors: [anchor.json], forged, token: 'a secret' });
    const { status, stdout } = await run('inspect', file);
    expect(status).toBe(0);
    expect(stdout).toContain(`${file} at anchors.0: TrustAnchor, schema edition\n  NOT VERIFIED`);
    expect(stdout).toContain(`    Fingerprint: ${anchor.signer.publicKey.fingerprint}\n`);
    expect(stdout).toContain('    NotBefore: 1970-01-02T00:00:00.000Z\n');
    expect(stdout).toContain('ProcessInstanceID: a\\u000ab\\u001b[2J\n');
    expect(stdout).not.toContain('a secret');
    expect(await json('inspect', save('one', forged), '--json')).toMatchObject({
      verified: false,
      edition: 'prose',
    });
  });

  test('names what is malformed, shortens a list, and shows no private key', async () => {
    const anchor = foreignAnchor(2 * DAY);
    expect(
      await run('inspect', save('bad', { ...anchor.issue('x'), LifecycleState: 'running' })),
    ).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/MALFORMED.*"Running"/),
    });
    const list = save('list', {
      Type: 'mpai-ptf/revocation-list',
      Entries: Array(25).fill({ Status: 'Revoked' }),
    });
    expect(await run('inspect', at('missing'), list)).toMatchObject({
      status: 2,
      stdout: expect.stringContaining('and 5 more'),
    });
    const jwk = createPrivateKey(readFileSync((await newKey('k')).key)).export({ format: 'jwk' });
    expect(await run('inspect', save('jwk', jwk))).toEqual(failure(1, 'ptf key show'));
    const PublicKey = {
      ...anchor.json.PublicKey,
      KeyEncoding: 'jwk',
      KeyValue: Buffer.from(JSON.stringify(jwk)).toString('hex'),
    };
    const { stdout } = await run('inspect', save('slip', { ...anchor.json, PublicKey }));
    expect(stdout).toContain('PublicKey: unreadable: this is a private key');
  });
});

describe('ptf convert', () => {
  const convert = (value, edition, ...flags) =>
    run('convert', save('in', value), '--edition', edition, ...flags);
  const claims = ({ Signature, KeyID, ...rest }) => rest;

  test("the authority keeps a credential's claims and issuer, and revoking one form revokes both", async () => {
    const data = at('data');
    const { authority, enrol, judge, rotateNow, lastRecord } = await openAuthority({ data, clock: Date.now });
    const { instanceCredential, lifecycleCredential } = await enrol(AWKWARD_ID);
    await rotateNow();
    for (const original of [lifecycleCredential, instanceCredential]) {
      const copy = JSON.parse((await convert(original, 'schema', '--data', data)).stdout);
      expect([typeof copy.Signature, claims(copy), await judge(copy)]).toEqual([
        'string',
        claims(original),
        'valid',
      ]);
      expect(await lastRecord()).toMatchObject({
        Operation: 'ConvertCredential',
        Target: idOf(original),
        Status: 'Success',
      });
      await authority.revoke({ credentialId: idOf(original) }, ADMIN);
      expect(await judge(copy)).toBe('RevokedCredential');
      expect(await convert(copy, 'prose', '--data', data)).toEqual(failure(1, 'RevokedCredential'));
    }
  });

  test("the authority signs nothing that is altered, superseded, expired or a partner's", async () => {
    const { authority, clock, issue } = await openAuthority();
    const to = (value) => authority.convert(value, { ...ADMIN, edition: 'schema' });
    const [created, running] = [await issue('a'), await issue('a', 'Running')];
    const partner = foreignAnchor(clock());
    await authority.anchors.trust(partner.json, {}, ADMIN);
    await refuses(to(created), 'SupersededCredential');
    await refuses(to({ ...running, LifecycleState: 'Suspended' }), 'InvalidLifecycleCredentialSignature');
    await refuses(to(partner.issue('b')), 'UntrustedCredentialIssuer');
    expect((await to(running)).lost).toEqual([]);
    clock.advance(2 * HOUR);
    await refuses(to(running), 'ExpiredLifecycleCredential');
  });

  test('a key file signs only what it signed before, and what its list does not name', async () => {
    const [issuer, other] = [await newKey('issuer'), await newKey('other')];
    const now = Date.now();
    const terms = {
      id: 'c',
      issuer,
      issuerName: 'i',
      now,
      notBefore: now,
      notAfter: now + HOUR,
      edition: 'prose',
    };
    const plain = claims(signLifecycleCredential(terms, 'a', 'Running'));
    const credential = { ...plain, UEnvironmentID: 'u' };
    addSignature(credential, credential, issuer, 'schema');
    const list = (...Entries) => [
      '--revocations',
      save(
        'list',
        signStatement(issuer, {
          Type: 'mpai-ptf/revocation-list',
          Epoch: 1,
          Number: 1,
          IssuedAt: new Date(now).toISOString(),
          ExpiresAt: new Date(now + HOUR).toISOString(),
          Entries,
          History: { Successions: [], Withdrawals: [], Recoveries: [] },
        }),
      ),
    ];
    const by = ({ key }, ...flags) => convert(credential, 'prose', '--key', key, ...flags);
    const { stdout, stderr } = await by(issuer, ...list());
    const verifier = new Verifier({
      anchors: [],
      trustedKey: issuer.signer.publicKey,
      revocations: 'skip-revocation-check',
    });
    expect([claims(JSON.parse(stdout)), verifier.verifyAnyObject(stdout).valid]).toEqual([plain, true]);
    expect(stderr).toBe('warning: lost in the conversion: the member UEnvironmentID\n');
    expect(await by(issuer, ...list({ CredentialID: 'c', Status: 'Revoked' }))).toEqual(
      failure(1, 'RevokedCredential'),
    );
    expect(await by(issuer)).toEqual(failure(2, '--skip-revocation-check'));
    const anchor = createTrustAnchor({ ...terms, id: 'issuer', publicKey: issuer.signer.publicKey });
    const anchored = ['--skip-revocation-check', '--anchor', save('anchor', anchor)];
    expect((await by(issuer, ...anchored)).status).toBe(0);
    expect(await by(other, ...anchored)).toEqual(failure(1, 'InvalidSignature'));
    expect(await convert(credential, 'prose', ...anchored)).toEqual(failure(2, 'go with --key'));
  });

  test('an anchor, a CII and a request, with what each loses', async () => {
    const [self, other] = [await newKey('self'), await newKey('other')];
    const anchor = foreignAnchor(Date.now(), { edition: 'schema' }).json;
    const prose = await convert({ ...anchor, MInstanceID: 'm' }, 'prose');
    expect(prose.stderr).toBe('warning: lost in the conversion: the member MInstanceID\n');
    expect(await convert(prose.stdout, 'schema').then(({ stdout }) => JSON.parse(stdout))).toEqual(anchor);

    const cii = createIdentity(self, { roles: ['r'] });
    const presentation = { TrustAnchor: anchor };
    const request = createTrustRequest(self, {
      operation: 'o',
      targetType: 't',
      targetId: 'i',
      presentation,
    });
    const verifier = new Verifier({
      anchors: [],
      trustedKey: self.signer.publicKey,
      revocations: 'skip-revocation-check',
    });
    for (const [value, edition, lost, kept] of [
      [
        cii,
        'schema',
        'its Instance Credentials',
        { InstanceAttributes: cii.InstanceAttributes, Integrity: { KeyID: 'self' } },
      ],
      [
        request,
        'prose',
        'the member Presentation',
        { MessageID: request.MessageID, MessageTime: request.MessageTime },
      ],
    ]) {
      const { stdout, stderr } = await convert(value, edition, '--key', self.key);
      expect([JSON.parse(stdout), verifier.verifyAnyObject(stdout).valid, stderr]).toMatchObject([
        kept,
        true,
        expect.stringContaining(lost),
      ]);
      expect(await convert(value, edition, '--key', other.key)).toEqual(failure(1, 'InvalidSignature'));
      expect(await convert(value, edition)).toEqual(failure(2, '--key'));
    }
    expect(JSON.parse((await convert(cii, 'prose', '--key', self.key)).stdout)).toEqual(cii);
    expect(await convert({ Header: 'PTF-PRF-V1.0' }, 'prose')).toEqual(
      failure(1, 'UnsupportedFeature.*Profile'),
    );
  });
});

describe('against a running service', () => {
  async function serve(options) {
    const service = await startService({ clock: Date.now, ...options });
    const anchors = save('anchors', (await service.call('GET', '/v1/anchors')).text);
    return { ...service, anchors, remote: ['--url', service.url, '--anchor', anchors] };
  }

  test('join and request follow a rotation, and believe no other anchor', async () => {
    const { url, data, call, remote, anchors } = await serve();
    const self = await newKey(AWKWARD_ID);
    const { token } = await json('join-token', 'café*', '--may-run', '--role', 'r', '--data', data, '--json');
    await call('POST', '/v1/anchors/rotate', { immediate: true });
    const stranger = ['--url', url, '--anchor', save('stranger', foreignAnchor(Date.now()).json)];
    const joinAt = (where, env = { PTF_TOKEN: `${token}\r\n` }) =>
      ptfHere(['join', self.id, '--key', self.key, '--role', 'r', ...where], env);
    expect(await joinAt(remote, {})).toEqual(failure(2, 'PTF_TOKEN'));
    expect(await joinAt(stranger)).toEqual(failure(1, 'UnknownSigner'));
    expect(JSON.parse((await joinAt(remote)).stdout).cii.InstanceAttributes.InstanceClass).toBe('r');
    expect(await joinAt(remote)).toEqual(failure(1, 'Unauthorized'));

    const sign = async (name, ...what) =>
      save(name, await json('request', 'sign', ...what, '--id', self.id, '--key', self.key));
    const request = await sign(
      'request',
      'updatelifecyclestate',
      `${self.id}#running`,
      '--edition',
      'schema',
    );
    expect(await run('request', 'send', request, ...stranger)).toEqual(failure(1, 'UnknownSigner'));
    const issued = await json('request', 'send', request, ...remote, '--save-response', at('response'));
    expect(issued).toMatchObject({ LifecycleState: 'Running', Signature: expect.any(String) });
    expect(await run('request', 'send', request, ...remote)).toEqual(failure(1, '^ptf: ReplayedMessage'));

    await run('revocations', '--data', data, '--out', save('list', 'an older list'));
    const verify = (asked, ...flags) =>
      run(
        'request',
        'verify',
        at('response'),
        '--request',
        asked,
        '--anchor',
        anchors,
        '--revocations',
        at('list'),
        ...flags,
      );
    expect(JSON.parse((await verify(request, '--json')).stdout)).toMatchObject({
      valid: true,
      payload: issued,
    });
    expect(await verify(await sign('another', 'EstablishTrust', 'x'))).toEqual(
      failure(1, 'ResponseMismatch'),
    );
    expect(await verify(request, '--at', new Date(Date.now() + HOUR).toISOString())).toEqual(
      failure(1, 'StaleMessage'),
    );
    expect(await run('revocations', '--data', data, '--out', folder)).toEqual(
      failure(2, 'only a plain file'),
    );
  });

  test('a token does not leave the machine unencrypted, and a password in the address is not repeated', async () => {
    const { remoteWithToken } = await import('../../src/cli/remote.js');
    // It only reads the settings, and connects to nothing.
    const settle = (url, more) => () => remoteWithToken({ url, tokenFile: save('token', 't\n'), ...more });
    expect(settle('http://trust.example')).toThrow('unencrypted');
    expect(settle('http://trust.example/', { insecurePlainHttp: true })()).toEqual({
      url: 'http://trust.example',
      token: 't',
    });
    expect(settle('http://[::1]:1')().token).toBe('t');
    expect(settle('https://me:hunter2@trust.example')).toThrow(/^(?!.*hunter2).*without a user/);
    expect(settle('https://trust.example', { clientCert: at('token'), clientKey: at('token') })).toThrow(
      'belong together',
    );
  });

  test('mutual TLS needs the CA and a certificate', async () => {
    const ca = issueCertificate({ subject: 'ca', ca: true });
    const [server, client] = [issueServerCertificate(ca), issueClientCertificate(ca)];
    const { url } = await startService({ tls: { cert: server.pem, key: server.keyPem, clientCa: ca.pem } });
    const runs = (...flags) =>
      ptfHere(['workflow', 'runs', '--json', ...flags], { PTF_URL: url, PTF_TOKEN: TOKEN });
    const trusting = ['--ca', save('ca', ca.pem)];
    const showing = ['--client-cert', save('cert', client.pem), '--client-key', save('key', client.keyPem)];
    expect(JSON.parse((await runs(...trusting, ...showing)).stdout)).toEqual({ runs: [] });
    for (const flags of [trusting, showing]) expect(await runs(...flags)).toEqual(failure(1, 'Unavailable'));
  });

  test('a run is listed and stopped', async () => {
    await run('init-aim', at('flows/shout'));
    const { Identifier, Ports } = JSON.parse(readFileSync(at('flows/shout/aim.json'), 'utf8'));
    const line = (from, to, PortName) => ({
      Output: { AIMName: from, PortName },
      Input: { AIMName: to, PortName },
    });
    save('flows/workflow.json', {
      Identifier: { ImplementerID: 'example', Specification: { Name: 'Loud', Version: '1.0' } },
      APIProfile: 'Secure',
      Ports,
      SubAIMs: [{ Name: 'Shout', Identifier }],
      Topology: [line('', 'Shout', 'Text'), line('Shout', '', 'Result')],
    });
    const { url, call } = await serve({ workflows: [at('flows')] });
    const workflow = (...args) => ptfHere(['workflow', ...args, '--url', url], { PTF_TOKEN: TOKEN });
    const controller = (await call('POST', '/MPAI/AIFU/Controller')).body.id;
    const { id } = (await call('POST', `/MPAI/AIFU/${controller}/MODULE/Start`, { module: 'Loud' })).body;
    expect((await workflow('list')).stdout).toMatch(/^Loud/);
    expect((await workflow('runs')).stdout).toMatch(new RegExp(`^${id} +Running .* Loud `));
    expect(await workflow('stop', id, '--controller', 'a/b#c')).toEqual(
      failure(1, 'no Controller instance "a/b#c"'),
    );
    expect((await workflow('stop', id, '--controller', controller)).stdout).toBe(`${id} has stopped\n`);
    expect(await workflow('stop', id, '--controller', controller)).toEqual(failure(1, 'NotFound'));

    // The manual's other way, for an administrator who is not the tenant.
    const next = (await call('POST', `/MPAI/AIFU/${controller}/MODULE/Start`, { module: 'Loud' })).body.id;
    expect((await call('POST', '/v1/revocations', { instanceId: `Loud/${next}` })).status).toBe(201);
    await expect
      .poll(async () => (await call('GET', '/v1/runs')).body.runs[0].state, { timeout: 60_000 })
      .toBe('Failed');
  });

  test("doctor compares the service's clock, and finds it gone", async () => {
    const { url, data, close } = await serve({ clock: () => Date.now() - 10 * MINUTE });
    const doctor = () => run('doctor', '--data', data, '--url', url);
    expect(await doctor()).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/^problem +clock .* the service .*\n +cure .*NTP/m),
    });
    await close();
    expect((await doctor()).stdout).toMatch(/^problem +service .*ECONN/m);
  });
});

test('instances are listed past a page, and one is shown with its credentials', async () => {
  const data = at('data');
  const { enrol, issue } = await openAuthority({ data, clock: Date.now });
  await enrol(AWKWARD_ID);
  await issue(AWKWARD_ID, 'Running');
  sql(
    data,
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < 1000)
    insert into instances (id, state, revoked, may_run) select 'a' || i, 'Created', 0, 0 from n`,
  );
  const instance = async (...args) =>
    (await run('instance', ...args, '--data', data)).stdout.trimEnd().split('\n');
  const all = (await instance('list', '--json')).map((line) => JSON.parse(line).instanceId);
  expect([all.length, new Set(all).size, all.at(-1)]).toEqual([1001, 1001, AWKWARD_ID]);
  expect(await instance('list', '--search', '100%')).toEqual([`Running     AIMInstance      ${AWKWARD_ID}`]);
  expect(
    (await instance('show', AWKWARD_ID))
      .slice(1)
      .map((line) => line.replace(/^ +\S+ +(\w+) +until \S+ /, '$1'))
      .sort(),
  ).toEqual(['Good Instance Credential', 'Good PLC, Running', 'Superseded PLC, Created']);
  expect(await run('instance', 'show', 'nobody', '--data', data)).toEqual(failure(1, 'NotFound'));
});

test('init-aim names the module after its folder, quotes the command, and keeps what is there', async () => {
  const { stdout } = await run('init-aim', at("l'été 2"));
  expect(stdout).toContain(`ptf run '${folder}/l'\\''été 2' --input`);
  expect(loadWorkflow(at("l'été 2"))).toMatchObject({ name: 'LÉté2', warnings: [] });
  expect(await run('init-aim', folder)).toEqual(failure(2, 'not empty'));
  expect(await run('init-aim', save('file', ''))).toEqual(failure(2, 'not a folder'));
});

describe('ptf doctor', () => {
  const troubles = (findings) =>
    findings
      .filter(({ status }) => status !== 'ok')
      .map(({ status, topic, message, cure }) => `${status} ${topic}: ${message}; ${cure}`);
  const examine = async (data, now, passphrase) =>
    troubles(await examineAuthority({ data, passphrase }, { now, horizon: now + 14 * DAY }));

  test('changes nothing, and finds loose modes, a wrong key, damage and a missing folder', async () => {
    const data = at('data');
    await (await openAuthority({ data, clock: Date.now })).authority.close();
    const contents = () => ['ptf.sqlite', 'master.key'].map((name) => readFileSync(join(data, name), 'hex'));
    const before = contents();
    expect(await json('doctor', '--data', data, '--json')).toMatchObject({ healthy: true });
    expect(contents()).toEqual(before);

    chmodSync(data, 0o777);
    chmodSync(join(data, 'master.key'), 0o640);
    expect(await examine(data, Date.now(), 'a passphrase')).toEqual([
      expect.stringMatching(/^problem files: .*data has the mode 777.*700/),
      expect.stringMatching(/^problem files: .*master.key has the mode 640.*600/),
      expect.stringMatching(/^problem keys: .*unset PTF_PASSPHRASE/),
    ]);
    sql(data, 'update authority set retired_at = 1');
    expect((await examine(data, Date.now())).at(-1)).toMatch(/^problem database: .*retired/);
    const bytes = readFileSync(join(data, 'ptf.sqlite'));
    writeFileSync(join(data, 'ptf.sqlite'), bytes.fill(7, bytes.length - 4096));
    expect((await examine(data, Date.now())).at(-1)).toMatch(
      /^problem database: it is damaged.*ptf restore/s,
    );

    mkdirSync(at('empty'));
    expect(await run('doctor', '--data', at('empty'))).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('holds no authority'),
    });
    expect(readdirSync(at('empty'))).toEqual([]);
  });

  test('finds a clock that has gone back, and what ends soon or has ended', async () => {
    const [data, clock] = [at('data'), manualClock()];
    const { authority, rotateNow } = await openAuthority({ data, clock, firstAnchor: { lifetime: 'P9D' } });
    const start = clock();
    expect(await examine(data, start + 5 * DAY)).toEqual([]);
    expect(await examine(data, start - MINUTE)).toEqual([expect.stringMatching(/^problem clock/)]);
    expect(await examine(data, start + 7 * DAY)).toEqual([
      expect.stringMatching(/^warning expiry: .*ptf anchor rotate/),
    ]);
    expect(await examine(data, start + 10 * DAY)).toEqual([
      expect.stringMatching(/^problem expiry: the anchor .* ended/),
    ]);
    await rotateNow();
    await authority.anchors.trust(foreignAnchor(start).json, {}, ADMIN);
    await authority.tokens.create({ name: 'soon', scopes: ['metrics'], lifetime: 'P20D' }, ADMIN);
    await authority.tokens.create({ name: 'later', scopes: ['metrics'] }, ADMIN);
    expect(await examine(data, start + 10 * DAY)).toEqual([
      expect.stringMatching(/^problem expiry: the partner's anchor "foreign" ended/),
      expect.stringMatching(/^warning expiry: the API token/),
    ]);
  });

  test('judges a certificate and a chosen sandbox', async () => {
    const certificate = join(import.meta.dirname, '../crypto/certificate.pem');
    const { status, stdout } = await run(
      'doctor',
      '--data',
      at('none'),
      '--tls-cert',
      certificate,
      '--within',
      'P999Y',
      '--sandbox',
      'insecure-none',
    );
    expect(status).toBe(1);
    expect(stdout).toMatch(
      /^problem +sandbox .*no sandbox.*^(warning|problem) +expiry +the certificate .* end(s|ed) at \d{4}/ms,
    );
  });
});
