import type { Authority } from '../authority/authority.js';
import { ANONYMOUS } from './access.js';
import type { Metrics } from './metrics.js';
import type { RevocationStreams } from './revocation-stream.js';
import { type Call, Content, DONE, JSON_TYPE, type Route } from './route.js';

/** Enrolment, credentials, verdicts and revocation. */
export function trustRoutes(authority: Authority, streams: RevocationStreams, metrics: Metrics): Route[] {
  return [
    {
      method: 'POST',
      path: '/v1/challenges',
      access: 'public',
      status: 201,
      response: 'IssuedChallenge',
      summary: 'A nonce for enrolment or attestation, good for five minutes and one use',
      handle: () => authority.challenge(),
    },
    {
      method: 'POST',
      path: '/v1/instances',
      access: 'enrol',
      selfEnrolment: true,
      query: 'EditionQuery',
      body: 'EnrolmentRequest',
      status: 201,
      response: 'Enrolment',
      summary: 'Enrol an instance: with a token, a join token, or a credential under an enrolment rule',
      handle({ json, caller, joinToken }) {
        if (caller.actor === ANONYMOUS) return authority.selfService.enrol(jsonIfAny(json), caller.edition);
        return joinToken
          ? authority.join(joinToken, json(), caller.edition)
          : authority.enrol(json(), caller);
      },
    },
    {
      method: 'POST',
      path: '/v1/instances/key',
      access: 'signature',
      query: 'EditionQuery',
      body: 'KeyReplacementRequest',
      status: 201,
      response: 'Enrolment',
      summary: 'Replace the key of an instance, on a request that both keys have signed',
      handle: ({ json, caller }) => authority.selfService.replaceKey(json(), caller.edition),
    },
    {
      method: 'POST',
      path: '/v1/evidence',
      access: 'signature',
      body: 'EvidenceRequest',
      status: 201,
      response: 'Done',
      summary: "Keep an instance's latest Attestation Evidence for the pipeline",
      handle: ({ json }) => authority.selfService.submitEvidence(json()).then(DONE),
    },
    {
      method: 'POST',
      path: '/v1/credentials/lifecycle',
      access: 'issue',
      query: 'EditionQuery',
      body: 'LifecycleRequest',
      status: 201,
      response: 'LifecycleCredentialJson',
      summary: 'Issue a Process Lifecycle Credential',
      handle: ({ json, caller }) => authority.issueLifecycle(json(), caller),
    },
    {
      method: 'GET',
      path: '/v1/credentials/{id}',
      access: 'issue',
      response: 'IssuedCredential',
      summary: 'A credential as it was issued',
      handle: ({ param }) => authority.credential(param('id')),
    },
    {
      method: 'POST',
      path: '/v1/verify',
      access: 'public',
      body: 'AnyObject',
      response: 'VerdictJson',
      summary: 'Verify any signed object, revocation included',
      handle: ({ json }) => authority.verify(json()).then(metrics.judged),
    },
    {
      method: 'POST',
      path: '/v1/trust',
      access: 'signature',
      body: 'TrustMessageJson',
      response: 'TrustMessageJson',
      summary: 'Answer a Trust Request',
      async handle({ json, certificates, countFailure }) {
        const { response, unproved } = await authority.answer(json(), certificates());
        if (unproved) await countFailure(unproved);
        return response;
      },
    },
    {
      method: 'POST',
      path: '/v1/revocations',
      access: 'revoke',
      body: 'RevocationRequest',
      status: 201,
      response: 'Revocation',
      summary: 'Revoke a credential, an instance with all that it holds, or a compromised anchor',
      handle: ({ json, caller }) => authority.revoke(json(), caller),
    },
    {
      method: 'GET',
      path: '/v1/revocations',
      access: 'public',
      response: 'RevocationList',
      summary: 'The signed revocation list',
      handle: async () => new Content(JSON_TYPE, await authority.revocations.list()),
    },
    {
      method: 'GET',
      path: '/v1/revocations/stream',
      access: 'public',
      response: 'text/event-stream',
      summary: 'The list, then its signed changes and heartbeats',
      handle: (call) => streams.open(call),
    },
    {
      method: 'GET',
      path: '/v1/status/{id}',
      access: 'public',
      response: 'CredentialStatus',
      summary: 'The signed status of one credential',
      handle: ({ param }) => authority.status(param('id')),
    },
  ];
}

/** A stranger whose body cannot be read has shown no credential, and is told that. */
function jsonIfAny(json: Call['json']): unknown {
  try {
    return json();
  } catch {
    return undefined;
  }
}
