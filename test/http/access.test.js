import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DAY, MINUTE } from '../../src/encoding/time.js';
import { createAttestation } from '../../src/objects/evidence.js';
import { createKeyReplacement, createPossessionProof } from '../../src/objects/proof.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { ADMIN, countRows, newInstance, refuses, sql, tables } from '../support/authority.js';
import { auditRecords, tempFolder } from '../support/index.js';
import { startService, TOKEN } from '../support/service.js';
import { eventsOf, expectProblem, FETCH, needsRun, walk } from './walk.js';

/** Written out, so that a new route, or a change of scope, fails here until someone has looked at it. */
const OPEN = [
  'GET /healthz',
  'GET /readyz',
  'GET /openapi.json',
  'GET /.well-known/jwks.json',
  'GET /v1/anchors',
  'POST /v1/challenges',
  'POST /v1/verify',
  'GET /v1/revocations',
  'GET /v1/revocations/stream',
  'GET /v1/status/{id}',
  'GET /',
  ...['main.js', 'verifier.js', 'style.css', 'icon.svg'].map((file) => `GET /console/${file}`),
  // The body proves who calls.
  'POST /v1/console/sign-in',
  'POST /v1/console/sign-out',
  'POST /v1/trust',
  'POST /v1/instances/key',
  'POST /v1/evidence',
];
const GUARDED = {
  administrator: /^\w+ \/v1\/(tokens|publishers\/)|^(POST|PUT) \/v1\/bundle/,
  store: /^\w+ \/v1\/(packages|publishers$|bundle)/,
  anchors: /^(POST|DELETE) \/v1\/anchors/,
  monitor: /^GET \/v1\/(anchors\/timeline|instances|runs)/,
  enrol: /^\w+ \/v1\/(instances$|join-tokens$|enrolment-rules)/,
  issue: /^\w+ \/v1\/credentials\//,
  revoke: /^POST \/v1\/revocations$/,
  policy: /^\w+ \/v1\/policies/,
  audit: /^GET \/v1\/audit/,
  metrics: /^GET \/metrics$/,
  data: /^\w+ \/MPAI\/.*\/(Input|Output|Link)\//,
  workflows: /^\w+ \/MPAI\//,
};
const SCOPES = Object.keys(GUARDED).filter((scope) => scope !== 'administrator');
const basic = (password) => `Basic ${btoa(`user:${password}`)}`;

describe('the whole route table', () => {
  async function guardedRoutes() {
    const service = await walk();
    const open = service.operations.filter(({ security }) => security.length === 0);
    expect(open.map(({ name }) => name).sort()).toEqual(OPEN.toSorted());
    const guarded = service.operations
      .filter((operation) => !open.includes(operation))
      .map((operation) => ({
        ...operation,
        scope: Object.keys(GUARDED).find((scope) => GUARDED[scope].test(operation.name)),
      }));
    expect(new Set(guarded.map(({ scope }) => scope))).toEqual(new Set(Object.keys(GUARDED)));
    for (const { name, security, scope } of guarded) expect(security[0], name).toEqual({ bearer: [scope] });
    const issue = (scopes, lifetime) =>
      service.authority.tokens.create({ name: 'test', scopes, lifetime }, ADMIN);
    const tokens = {};
    for (const scope of SCOPES) tokens[scope] = (await issue([scope])).token;
    return { ...service, guarded, issue, tokens };
  }

  test('gives nothing to a caller without the right scope', async () => {
    const { call, clock, data, guarded, issue, tokens, joinToken } = await guardedRoutes();
    const [expired, revoked, everything] = [
      await issue(SCOPES, 'PT1M'),
      await issue(SCOPES),
      await issue(SCOPES),
    ];
    for (const { token } of [expired, revoked])
      expect((await call('GET', '/metrics', undefined, { token })).status).toBe(200);
    await call('DELETE', `/v1/tokens/${revoked.tokenId}`);
    clock.advance(MINUTE + 1);
    // On a slow machine the upkeep of each minute comes round: it prunes a token, and counts these refusals.
    const kept = ({ tokens, ...others } = tables(data)) => [
      others,
      tokens.filter(({ id }) => id !== expired.tokenId),
      sql(data, "select * from audit where record not like '%CountRefusals%'"),
    ];
    const before = kept();

    for (const { name, method, path, good, scope } of guarded) {
      const unknown = [
        `${TOKEN}x`,
        TOKEN.slice(0, -1),
        `${everything.token}x`,
        everything.tokenId,
        expired.token,
        revoked.token,
      ];
      if (path !== '/v1/instances') unknown.push(joinToken);
      const misplaced = [undefined, '', 'Bearer', TOKEN, `Digest ${TOKEN}`, 'Basic !', basic('wrong')];
      const others = SCOPES.filter((other) => other !== scope).map((other) => tokens[other]);
      if (scope === 'administrator') others.push(everything.token);
      const forms = (token) => [`Bearer ${token}`, ...(path.startsWith('/MPAI/') ? [basic(token)] : [])];
      if (!path.startsWith('/MPAI/')) misplaced.push(basic(TOKEN));
      for (const [code, status, challenge, authorizations] of [
        ['Unauthorized', 401, 'Bearer', [...misplaced, ...unknown.flatMap(forms)]],
        ['Forbidden', 403, null, others.flatMap(forms)],
      ])
        for (const authorization of authorizations) {
          const headers = authorization === undefined ? {} : { authorization };
          const answer = await call(method, path, good, { token: null, headers });
          expectProblem(answer, `${name} ${authorization}`, code);
          expect([answer.status, answer.headers.get('www-authenticate')]).toEqual([status, challenge]);
        }
    }
    expect(kept()).toEqual(before);
  });

  test('lets the right scope pass', async () => {
    const { call, guarded, tokens } = await guardedRoutes();
    for (const { name, method, path, good, scope } of guarded) {
      const { status, body } = await call(method, path, good, { token: tokens[scope] ?? TOKEN });
      // No workflow runs here, so these get as far as looking for it.
      if (needsRun(path) || path === FETCH)
        expect(['NotFound', 'MalformedJSON', 'MalformedRequest'], name).toContain(body.code);
      else expect(status, name).toBeLessThan(300);
    }
  });

  test('allows no other origin, and changes nothing on HEAD', async () => {
    const { url, operations } = await walk();
    for (const { name, method, path } of operations) {
      const headers = { origin: 'https://elsewhere.example', 'access-control-request-method': method };
      for (const verb of ['OPTIONS', 'HEAD', method]) {
        const answer = await fetch(url + path, { method: verb, headers });
        await answer.body?.cancel();
        expect(
          [...answer.headers.keys()].filter((key) => key.startsWith('access-control')),
          name,
        ).toEqual([]);
        if (verb !== method) expect(answer.status, name).toBe(404);
      }
    }
  });
});

test('a token is listed without its secret, and the log names it by its ID', async () => {
  const { call, authority } = await startService();
  const { token, tokenId } = (await call('POST', '/v1/tokens', { name: 'ci', scopes: ['issue'] })).body;
  await call('POST', '/v1/credentials/lifecycle', { instanceId: 'a', state: 'Created' }, { token });
  const expiresAt = expect.stringContaining('2026-12-24T22:00:00');
  expect((await call('GET', '/v1/tokens')).body.tokens).toEqual([
    { tokenId, kind: 'api', terms: { name: 'ci', scopes: ['issue'] }, expiresAt },
  ]);
  expect((await auditRecords(authority)).at(-1).Actor).toBe(`token ${tokenId}`);
  expect((await call('POST', '/v1/tokens', { name: 'x', scopes: ['administrator'] })).body.code).toBe(
    'MalformedRequest',
  );
});

describe('strangers', () => {
  /** Each gives the arguments of a call. `known` is enrolled, `revoked` was, and `thief` has only its ID. */
  async function strangers(options) {
    const service = await startService(options);
    const { call, clock, authority } = service;
    const [known, thief, revoked] = ['known', 'known', 'revoked'].map((id) => newInstance(id));
    for (const { body } of [known, revoked]) await authority.enrol(body, ADMIN);
    await authority.revoke({ instanceId: 'revoked' }, ADMIN);
    await authority.enrolmentRules.set(
      'psk',
      { type: 'psk', idPattern: '*', instanceType: 'AIMInstance' },
      ADMIN,
    );
    const request = (sender, now = clock()) =>
      createTrustRequest(sender, {
        operation: 'VerifyCredential',
        targetType: 'InstanceCredential',
        targetId: 'known',
        now,
      });
    const spent = request(known);
    await call('POST', '/v1/trust', spent);
    const prove = async (sender) => createPossessionProof(sender, await authority.challenge());
    const replace = async (sender) => {
      const { cii } = sender.body;
      const proof = await prove(sender);
      return [
        '/v1/instances/key',
        { cii, proof, replacement: createKeyReplacement(sender, cii, { challenge: proof.Challenge }) },
      ];
    };
    const attest = async (sender) => {
      const measured = { type: 'AIF-EVID-CODE-HASH', name: 'code', sha256: Buffer.alloc(32) };
      return [
        '/v1/evidence',
        { evidence: createAttestation(sender, [measured], { now: clock() }), proof: await prove(sender) },
      ];
    };
    const attempts = [
      ['Unauthorized', ['/v1/revocations', { instanceId: 'known' }]],
      [
        'Unauthorized',
        [
          '/v1/instances',
          { ...thief.body, proof: await prove(thief), credential: { rule: 'psk', value: 'guess' } },
        ],
      ],
      ['InvalidMessageSignature', ['/v1/trust', request(thief)]],
      ['StaleMessage', ['/v1/trust', request(known, clock() - DAY)]],
      ['ReplayedMessage', ['/v1/trust', spent]],
      ['RevokedInstance', ['/v1/trust', request(revoked)]],
      ['InvalidProof', await replace(thief)],
      ['RevokedInstance', await replace(revoked)],
      ['InvalidProof', await attest(thief)],
      ['RevokedInstance', await attest(revoked)],
    ];
    const send = (path, body) => call('POST', path, body, { token: null });
    return { ...service, attempts, send, proven: () => send('/v1/trust', request(known)) };
  }

  test('are logged and counted, and add no row to the audit log or the replay table', async () => {
    const { attempts, send, data, log, authority } = await strangers();
    const rows = () => ['audit', 'spent'].map((table) => countRows(data, table));
    const [audit, spent] = rows();
    for (const [, attempt] of attempts) await send(...attempt);
    for (const path of ['/v1/challenges', '/v1/verify']) await send(path, {});
    expect(rows()).toEqual([audit, spent]);
    expect(eventsOf(log)).toMatchObject(
      attempts.map(([code, [route]]) => ({ code, route, address: '127.0.0.1' })),
    );
    await authority.prune();
    expect(rows()).toEqual([audit + 1, spent]);
    const { Details } = (await auditRecords(authority)).at(-1);
    expect(Object.values(Details).reduce((sum, count) => sum + count)).toBe(attempts.length);
  });

  test('are rate-limited, in the log too, while proven callers at their address are not', async () => {
    const { attempts, send, call, proven, log } = await strangers({ rates: { failuresPerMinute: 2 } });
    for (const _ of [1, 2]) expect((await send(...attempts[0][1])).status).toBe(401);
    for (const [label, attempt] of attempts) {
      const answer = await send(...attempt);
      expectProblem(answer, label, 'CapacityExceeded');
      expect([answer.status, Number(answer.headers.get('retry-after')) > 0]).toEqual([429, true]);
    }
    expect(eventsOf(log)).toHaveLength(2);
    expect((await proven()).body.Response.Status).toBe('Success');
    expect((await call('GET', '/v1/credentials/none')).status).toBe(404);
  });

  test('have a limit of their own on public routes', async () => {
    const { call } = await startService({ rates: { publicPerMinute: 2 } });
    const statuses = [];
    for (const path of ['/v1/anchors', '/v1/revocations', '/v1/anchors', '/metrics'])
      statuses.push((await call('GET', path)).status);
    expect(statuses).toEqual([200, 200, 429, 200]);
  });
});

test.each([
  ...['0.0.0.0', '::', '', '192.0.2.1', '127.0.0.256', '127.0.0.1.example', 'localhost.example'].map(
    (host) => [{ host }, 'is not loopback'],
  ),
  [{ host: '0.0.0.0', insecurePlainHttp: true }, "administrator's token"],
  [{ host: '0.0.0.0', tls: {} }, "administrator's token"],
  [{ host: '127.0.0.2' }, "administrator's token"],
])('the setting %j gets as far as "%s"', async (setting, words) => {
  // The weak token is checked next, so nothing listens whatever becomes of the host.
  const data = join(tempFolder(), 'data');
  await refuses(startService({ data, adminToken: 'weak', ...setting }), 'InvalidSetting', words);
  expect(existsSync(data)).toBe(false);
});
