import { join } from 'node:path';
import Ajv from 'ajv/dist/2020.js';
import { expect } from 'vitest';
import { PERMISSION_NAMES } from '../../src/bundle/run/permissions.js';
import { generateSigner } from '../../src/crypto/keys.js';
import { REASONS } from '../../src/errors.js';
import { createEvidence } from '../../src/objects/credential.js';
import { createAttestation } from '../../src/objects/evidence.js';
import { createKeyReplacement, createPossessionProof } from '../../src/objects/proof.js';
import { createRecovery } from '../../src/objects/recovery.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { pack } from '../../src/store/pack.js';
import { folderOf } from '../metadata/files.js';
import { ADMIN, foreignAnchor, idOf, newInstance } from '../support/authority.js';
import { NAME, probeBundle } from '../support/mcp.js';
import { startService } from '../support/service.js';
import { SHOUT } from './maas.js';

export const LIMIT = 32 * 1024;

/** A service, and every operation of its OpenAPI document with a request that is good. */
export async function walk(edition = 'prose', options = {}) {
  const service = await startService({
    limits: { objectBytes: LIMIT, messageBytes: LIMIT },
    rates: { failuresPerMinute: 100_000 },
    ...options,
  });
  const { call, clock } = service;
  const post = async (path, body) => (await call('POST', path, body)).body;
  const prove = async (instance) => createPossessionProof(instance, await post('/v1/challenges'));
  const anchorId = (await call('GET', '/v1/anchors')).body.anchors[0].AnchorID;
  const { recoveryRequest } = await post('/v1/revocations', { anchorId });
  const [known, fresh, moving, moved] = ['known', 'fresh', 'moving', 'moving'].map((id) =>
    newInstance(id, { edition }),
  );
  await post('/v1/instances', moving.body);
  const handOver = await prove(moved);
  const measured = { type: 'AIF-EVID-CODE-HASH', name: 'code', sha256: Buffer.alloc(32) };
  const { lifecycleCredential } = (await call('POST', `/v1/instances?edition=${edition}`, known.body)).body;
  const proof = await prove(fresh);
  const evidence = [createEvidence('AIF-EVID-CODE-HASH', Buffer.from('code'))];
  const policies = { AllowedAIMInstances: ['*'], MaxCredentialLifetime: 'P2D' };
  const { token } = (await call('POST', '/v1/join-tokens', { idPattern: '*', instanceType: 'AIMInstance' }))
    .body;
  const signer = generateSigner();
  const publisher = { publicKey: Buffer.from(signer.publicKey.spki).toString('hex'), names: ['*'] };
  await call('PUT', '/v1/publishers/acme', publisher);
  const { archive } = await pack(join(folderOf(SHOUT), 'Shout'), signer, {});
  const bundle = probeBundle();
  // These tests also run where there is no bubblewrap.
  const terms = { allowUnsigned: true, acceptUnenforced: [...PERMISSION_NAMES] };
  await call('POST', '/v1/bundles', bundle, { headers: { 'bundle-terms': btoa(JSON.stringify(terms)) } });
  const link = async () => ({ secret: (await service.authority.tokens.createLink('walker', ADMIN)).token });
  const bodies = {
    '/v1/console/sign-in': await link(),
    '/v1/console/sign-out': { token: (await post('/v1/console/sign-in', await link())).token },
    '/v1/bundles': bundle,
    '/v1/bundles/{reference}': terms,
    '/v1/bundle-policy': { minLevel: 1, permissions: { network: 'outbound' } },
    '/v1/anchors': foreignAnchor(clock(), { edition, policies }).json,
    '/v1/anchors/rotate': { immediate: true, lifetime: 'P1Y', policies },
    '/v1/join-tokens': { idPattern: '*', instanceType: 'AIMInstance', roles: ['reader'], lifetime: 'PT1M' },
    '/v1/instances': { ...fresh.body, proof, evidence },
    '/v1/credentials/lifecycle': { instanceId: 'known', state: 'Running', lifetime: 'PT1M', evidence },
    '/v1/verify': lifecycleCredential,
    '/v1/trust': createTrustRequest(known, {
      operation: 'IssueCredential',
      targetType: 'InstanceCredential',
      targetId: 'known',
      edition,
      now: clock(),
    }),
    '/v1/revocations': { instanceId: 'known' },
    '/v1/anchors/recover': createRecovery(generateSigner(), recoveryRequest),
    '/v1/instances/key': {
      cii: moved.body.cii,
      proof: handOver,
      replacement: createKeyReplacement(moving, moved.body.cii, { challenge: handOver.Challenge }),
    },
    '/v1/evidence': {
      evidence: createAttestation(known, [measured], { now: clock() }),
      proof: await prove(known),
    },
    '/v1/tokens': { name: 'ci', scopes: ['issue'], lifetime: 'P1D' },
    '/v1/enrolment-rules/{id}': { type: 'psk', idPattern: '*', instanceType: 'AIMInstance' },
    '/v1/packages': Buffer.from(archive),
    '/v1/packages/fetch': { source: 'none', item: 'none' },
    '/v1/publishers/{id}': publisher,
    '/v1/policies': {
      PolicyID: 'p',
      Target: { Type: 'AIMInstance', ID: '*' },
      Constraints: [{ Name: 'Operation', Value: 'Read' }],
    },
  };
  const ids = {
    '/v1/anchors/{id}': 'foreign',
    '/v1/tokens/{id}': (await post('/v1/tokens', bodies['/v1/tokens'])).tokenId,
    '/v1/instances/{id}': 'known',
    '/v1/policies/{id}': 'p',
    '/v1/publishers/{id}': 'acme',
  };
  const { id: controller } = (await call('POST', '/MPAI/AIFU/Controller')).body;
  const { body: document } = await call('GET', '/openapi.json');
  const operations = Object.entries(document.paths).flatMap(([template, methods]) =>
    Object.entries(methods).map(([verb, operation]) => {
      const values = {
        controller,
        reference: encodeURIComponent(NAME),
        name: 'Shout',
        version: '1.0.0',
        id: ids[template] ?? idOf(lifecycleCredential),
      };
      return {
        ...operation,
        name: `${verb.toUpperCase()} ${template}`,
        method: verb.toUpperCase(),
        template,
        path: template.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? 'none'),
        good: operation.requestBody && bodies[template],
      };
    }),
  );
  const ajv = new Ajv({ strict: false, inlineRefs: false, code: { optimize: false } });
  const faultsOf = ({ $ref }, value) => {
    if (!ajv.schemas.api) ajv.addSchema({ components: document.components }, 'api');
    return ajv.validate(`api${$ref}`, value) ? null : ajv.errors;
  };
  return { ...service, operations, faultsOf, joinToken: token, controller };
}

/** The lines of a log, but for the one that names the sandbox at the start. */
export const eventsOf = (lines) => lines.map((line) => JSON.parse(line)).filter(({ sandbox }) => !sandbox);

/** These routes need a workflow that runs, or a WebSocket, and have tests of their own. */
export const needsRun = (path) => /\/(MODULE|AIW|Link)\//.test(path);

/** No source is configured here, so a fetch gets as far as looking for one. */
export const FETCH = '/v1/packages/fetch';

export function expectProblem({ status, type, body, text, headers }, label, code) {
  expect({ type, body }, label).toEqual({
    type: 'application/problem+json',
    body: {
      title: expect.any(String),
      status,
      code: code ?? expect.toBeOneOf([...REASONS]),
      detail: expect.any(String),
      requestId: headers.get('x-request-id'),
    },
  });
  expect(status, label).toBeLessThan(500);
  expect(text, label).not.toMatch(/\.[jt]s:\d+/);
}
