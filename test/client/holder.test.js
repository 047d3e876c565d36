import { createHash } from 'node:crypto';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Holder } from '../../src/client/holder.js';
import { importSigner } from '../../src/crypto/import.js';
import { generateSigner } from '../../src/crypto/keys.js';
import { HOUR, MINUTE, SECOND } from '../../src/encoding/time.js';
import { TrustError } from '../../src/errors.js';
import { ADMIN, EDITIONS, idOf, newInstance, openAuthority, PLC, refuses } from '../support/authority.js';
import { issueCertificate } from '../support/certificates.js';
import { manualClock } from '../support/index.js';
import {
  eventually,
  heldAnchor,
  listen,
  liveService,
  party,
  startProxy,
  subscribe,
} from '../support/live.js';
import { TOKEN } from '../support/service.js';

const TERMS = { idPattern: 'fleet/*', instanceType: 'AIMInstance', mayRun: true };
const ASKED = { challenge: 'a-fresh-challenge-of-the-verifier', audience: 'verifier' };
const pipeline = ({ verifier }, holder) =>
  verifier.verifyInstance(holder.present(ASKED), ASKED).reason ?? 'valid';

async function running(options) {
  const service = await liveService();
  const { client, judge } = await subscribe(service);
  const { token } = await service.authority.tokens.createJoinToken(TERMS, ADMIN);
  const holder = await client.enrol(party('fleet/1'), { token }, options);
  await holder.moveTo('Running');
  return { service, client, judge, holder };
}

const rule = ({ enrolmentRules }, fields) => enrolmentRules.set('rule', { ...TERMS, ...fields }, ADMIN);
const didOf = ({ signer }) =>
  `did:jwk:${Buffer.from(JSON.stringify(signer.publicKey.toJwk())).toString('base64url')}`;

/** Each gives the way in, and one that is just wrong. */
const WAYS = {
  'join token': async (authority) => [
    { token: (await authority.tokens.createJoinToken(TERMS, ADMIN)).token },
    { token: 'ptf_join_unknown' },
  ],
  async x509(authority, self) {
    const issuer = issueCertificate({ ca: true, subject: 'root' });
    const [own, other] = [0, 1].map(() => issueCertificate({ issuer, subject: self.id }));
    self.signer = importSigner(own.keyPem);
    await rule(authority, { type: 'x509', roots: issuer.pem });
    return [own, other].map(({ pem }) => ({ rule: 'rule', x509: pem }));
  },
  async did(authority, self) {
    await rule(authority, { type: 'did', dids: { [self.id]: didOf(self) } });
    return [self, party(self.id)].map((one) => ({ rule: 'rule', did: didOf(one) }));
  },
  psk: async (authority) =>
    [(await rule(authority, { type: 'psk' })).psk, 'another key'].map((psk) => ({ rule: 'rule', psk })),
  async custom(authority) {
    await rule(authority, { type: 'custom', plugin: 'echo' });
    return [async (challenge) => challenge, () => 'stale'].map((custom) => ({ rule: 'rule', custom }));
  },
};

test.each(Object.keys(WAYS))('an instance enrols by %s, and runs', async (way) => {
  const enrolmentPlugins = { echo: ({ challenge, value }) => value === challenge };
  const service = await liveService({ clock: manualClock(Date.now()), enrolmentPlugins });
  const [{ client }, self] = [await subscribe(service), party('fleet/1')];
  const [right, wrong] = await WAYS[way](service.authority, self);
  await refuses(client.enrol(self, wrong), 'Unauthorized');
  const holder = await client.enrol(self, right);
  expect(pipeline(client, holder)).toBe('InvalidLifecycleState');
  await holder.moveTo('Running');
  expect(pipeline(client, holder)).toBe('valid');
});

test("the administrator's token enrols, but does not let the instance make itself Running", async () => {
  const service = await liveService();
  const { client } = await subscribe(service);
  const holder = await client.enrol(party('a'), { token: TOKEN });
  await refuses(holder.moveTo('Running'), 'PolicyViolation:NotPermitted');
  await service.issue('a', 'Running');
  await holder.renew();
  expect(pipeline(client, holder)).toBe('valid');
});

test.each([
  ['by a stranger', 'UntrustedCredentialIssuer', false],
  ['for another instance', 'CredentialMismatch', true],
])('an enrolment issued %s is not held', async (_, code, trusted) => {
  const { authority, clock } = await openAuthority();
  const stranger = heldAnchor('stranger', clock);
  const list = trusted ? JSON.parse(await authority.revocations.list()) : stranger.list();
  const answers = {
    '/v1/revocations': list,
    '/v1/challenges': await authority.challenge(),
    '/v1/instances?edition=prose': await authority.enrol(newInstance('other').body, ADMIN),
  };
  const { url } = await listen(
    createServer((request, response) =>
      request.url in answers
        ? response.end(JSON.stringify(answers[request.url]))
        : response.writeHead(404).end(),
    ),
  );
  const anchor = async () => (trusted ? (await authority.anchors.list()).anchors[0] : stranger.json);
  const { client } = await subscribe({ url, clock, anchor });
  await refuses(client.enrol(party('a'), { token: TOKEN }), code);
});

test.each(EDITIONS)('it replaces its key, in the %s edition', async (edition) => {
  const { client, holder } = await running({ edition, roles: [] });
  expect(pipeline(client, holder)).toBe('valid');
  const next = await client.replaceKey(holder, generateSigner());
  await eventually(() => [holder, next].map((one) => pipeline(client, one))).toEqual([
    'RevokedCredential',
    'valid',
  ]);
  await refuses(client.replaceKey(holder, generateSigner()), 'InvalidProof');
  await next.renew();
  expect(pipeline(client, next)).toBe('valid');
});

test('it attests, and the service judges the latest measurements', async () => {
  const { service, client, holder } = await running();
  const [type, hash] = ['AIF-EVID-CODE-HASH', (text) => createHash('sha256').update(text).digest()];
  const DeploymentProfile = { RequiredEvidence: [`${type}=${hash('approved').toString('hex')}`] };
  await service.authority.policies.set(
    { Header: 'PTF-PRF-V1.0', ProfileID: 'measured', ProfileType: 'DeploymentProfile', DeploymentProfile },
    ADMIN,
  );
  const question = { operation: 'EstablishTrust', targetType: 'CII', targetId: holder.self.id };
  const verdicts = [await client.ask(holder.self, question)];
  for (const code of ['altered', 'approved']) {
    await client.attest(holder.self, () => [{ type, name: 'index.js', sha256: hash(code) }]);
    verdicts.push(await client.ask(holder.self, question));
  }
  expect(verdicts.map(({ message }) => message?.split(': ')[0] ?? 'valid')).toEqual([
    'MissingEvidence',
    'InvalidEvidenceHash',
    'valid',
  ]);
});

test('a module that was offline through two rotations renews with no new enrolment', async () => {
  const { service, client, holder } = await running();
  const [anchors, saved] = [[client.verifier.currentAnchors()], JSON.stringify(holder.credentials)];
  await client.close();
  await service.rotateNow();
  const { anchor } = await service.rotateNow();
  const back = (await subscribe(service, { anchors })).client;
  const resumed = back.hold(holder.self, JSON.parse(saved));
  expect(pipeline(back, resumed)).toBe('valid');
  await resumed.renew();
  expect([pipeline(back, resumed), resumed.credentials.instanceCredential.Issuer.KeyID]).toEqual([
    'valid',
    anchor.AnchorID,
  ]);
});

test('it renews by itself, also after an outage, until the instance is revoked', async () => {
  const service = await liveService();
  const proxy = await startProxy(service);
  const { client, errors, judge } = await subscribe(service, { url: proxy.url });
  const { body, ...self } = newInstance('a');
  const { instanceCredential } = await service.authority.enrol(body, ADMIN);
  const lifecycleCredential = await service.issue('a', 'Running', { lifetime: 'PT0.2S' });
  proxy.cut();
  const holder = client.hold(self, { cii: body.cii, instanceCredential, lifecycleCredential });
  await refuses(holder.renew(), 'Unavailable');
  await service.rotateNow();
  proxy.pointAt(service);
  await eventually(() => idOf(holder.credentials.lifecycleCredential)).not.toBe(idOf(lifecycleCredential));
  expect(judge(holder.credentials.lifecycleCredential)).toBe('valid');
  await service.revoke({ instanceId: 'a' });
  await eventually(() => errors).toContain('RevokedInstance');
});

test('a fault in a renewal is reported, and the renewals go on', async () => {
  const service = await liveService();
  const { client, errors } = await subscribe(service);
  const { body, ...self } = newInstance('a');
  const { instanceCredential } = await service.authority.enrol(body, ADMIN);
  const lifecycleCredential = await service.issue('a', 'Running', { lifetime: 'PT0.2S' });
  let faults = 1;
  const sign = (bytes) => {
    if (faults-- > 0) throw new Error('the signing device is busy');
    return self.signer.sign(bytes);
  };
  const holder = client.hold(
    { id: self.id, signer: { ...self.signer, sign } },
    { cii: body.cii, instanceCredential, lifecycleCredential },
  );
  await eventually(() => idOf(holder.credentials.lifecycleCredential)).not.toBe(idOf(lifecycleCredential));
  expect(errors).toEqual(['InternalError']);
});

test('a token that was read with its line break is an invalid setting', async () => {
  const { client } = await subscribe(await liveService());
  await refuses(client.enrol(party('a'), { token: `${TOKEN}\n` }), 'InvalidSetting');
  await client.enrol(party('a'), { token: TOKEN });
});

describe('pacing', () => {
  /** Holders of an hour's PLC, whose every renewal fails. Gives the times at which each asked. */
  async function askingTimes(count, duration) {
    const { body, ...held } = await (await openAuthority()).enrol('a');
    vi.useFakeTimers({ now: manualClock()() });
    onTestFinished(() => vi.useRealTimers());
    const start = Date.now();
    const times = Array.from({ length: count }, () => []);
    const holders = times.map((own) => {
      const ask = async (_self, { targetType }) => {
        if (targetType === PLC) own.push(Date.now() - start);
        throw new TrustError('Unavailable', 'the service is down');
      };
      // Its first failure stops each one of a crowd.
      const stop = new AbortController();
      const failed = () => count > 1 && stop.abort();
      return new Holder({ clock: Date.now, signal: stop.signal, ask, failed }, held, {
        ...held,
        cii: body.cii,
      });
    });
    await vi.advanceTimersByTimeAsync(duration);
    for (const holder of holders) holder.stop();
    expect(vi.getTimerCount()).toBe(0);
    return times;
  }

  test('a thousand holders that start together renew over a quarter of an hour', async () => {
    const perMinute = {};
    for (const [time] of await askingTimes(1000, HOUR)) {
      const minute = Math.floor(time / MINUTE);
      perMinute[minute] = (perMinute[minute] ?? 0) + 1;
    }
    expect(Object.keys(perMinute).map(Number)).toEqual(Array.from({ length: 15 }, (_, n) => 30 + n));
    expect(Math.max(...Object.values(perMinute))).toBeLessThan(150);
  });

  test('retries back off to between 15 and 30 seconds, and never fall in step', async () => {
    const [times] = await askingTimes(1, HOUR);
    const gaps = times.slice(1).map((time, n) => time - times[n]);
    for (const [n, gap] of gaps.entries()) {
      const longest = Math.min(30 * SECOND, 200 * 2 ** n);
      expect(gap).toBeGreaterThanOrEqual(longest / 2);
      expect(gap).toBeLessThanOrEqual(longest);
    }
    expect(new Set(gaps).size).toBeGreaterThan(25);
  });
});
