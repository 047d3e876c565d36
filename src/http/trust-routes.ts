import type { Authority } from '../authority/authority.js';
import { canonicalize } from '../encoding/canonical.js';
import { readAnchor } from '../objects/anchor.js';
import type { RevocationStreams } from './revocation-stream.js';
import { Content, JSON_TYPE, type Route } from './route.js';

/** A foreign anchor may hold integers beyond 2^53, such as nanoseconds, which JSON.stringify cannot write. */
function exactJson(value: object): Content {
  return new Content(JSON_TYPE, canonicalize(value));
}

/** `publicUrl` gives the address that the anchors name for their revocation list. */
export function trustRoutes(
  authority: Authority,
  streams: RevocationStreams,
  publicUrl: () => string,
): Route[] {
  return [
    {
      method: 'GET',
      path: '/.well-known/jwks.json',
      access: 'public',
      response: 'KeySet',
      summary: "The keys of this authority's own anchors",
      async handle() {
        const { anchors } = await authority.anchors({ ownOnly: true });
        return {
          keys: anchors
            .map(readAnchor)
            .map(({ id, publicKey }) => ({ ...publicKey.toJwk(), kid: id, use: 'sig' })),
        };
      },
    },
    {
      method: 'GET',
      path: '/v1/anchors',
      access: 'public',
      query: 'EditionQuery',
      response: 'AnchorList',
      summary: 'The trusted anchors, the active signer first',
      handle: ({ query }) => authority.anchors({ edition: query.edition, url: publicUrl() }).then(exactJson),
    },
    {
      method: 'POST',
      path: '/v1/anchors',
      access: 'administrator',
      query: 'ScopeQuery',
      body: 'TrustAnchorJson',
      status: 201,
      response: 'TrustAnchorJson',
      summary: 'Trust a foreign anchor, for the ID patterns in scope if any are given',
      handle: ({ json, query, caller }) =>
        authority
          .trustAnchor(json(), query.scope === undefined ? undefined : [query.scope].flat(), caller)
          .then(exactJson),
    },
    {
      method: 'DELETE',
      path: '/v1/anchors/{id}',
      access: 'administrator',
      response: 'Revocation',
      summary: 'Distrust an anchor; an own one must have been succeeded, and all it issued is revoked',
      handle: ({ param, caller }) => authority.distrustAnchor(param('id'), caller),
    },
    {
      method: 'POST',
      path: '/v1/anchors/rotate',
      access: 'administrator',
      query: 'EditionQuery',
      body: 'RotationRequest',
      bodyOptional: true,
      status: 201,
      response: 'Rotation',
      summary: 'Create the next anchor',
      handle: ({ json, caller }) => authority.rotate(json(), caller),
    },
    {
      method: 'POST',
      path: '/v1/challenges',
      access: 'public',
      status: 201,
      response: 'IssuedChallenge',
      summary: 'A nonce for enrolment, good for five minutes and one use',
      handle: () => authority.challenge(),
    },
    {
      method: 'POST',
      path: '/v1/join-tokens',
      access: 'administrator',
      body: 'JoinTokenRequest',
      status: 201,
      response: 'JoinToken',
      summary: 'A token that enrols one new instance',
      handle: ({ json, caller }) => authority.createJoinToken(json(), caller),
    },
    {
      method: 'POST',
      path: '/v1/instances',
      access: 'enrolment',
      query: 'EditionQuery',
      body: 'EnrolmentRequest',
      status: 201,
      response: 'Enrolment',
      summary: 'Enrol an instance',
      handle: ({ json, caller, joinToken }) =>
        joinToken ? authority.join(joinToken, json(), caller.edition) : authority.enrol(json(), caller),
    },
    {
      method: 'POST',
      path: '/v1/credentials/lifecycle',
      access: 'administrator',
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
      access: 'administrator',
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
      handle: ({ json }) => authority.verify(json()),
    },
    {
      method: 'POST',
      path: '/v1/trust',
      access: 'public',
      body: 'TrustMessageJson',
      response: 'TrustMessageJson',
      summary: 'Answer a Trust Request, which its signature authenticates',
      handle: ({ json }) => authority.answer(json()),
    },
    {
      method: 'POST',
      path: '/v1/revocations',
      access: 'administrator',
      body: 'RevocationRequest',
      status: 201,
      response: 'Revocation',
      summary: 'Revoke a credential, or an instance with all that it holds',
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
