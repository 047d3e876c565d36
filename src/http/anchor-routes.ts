import type { Authority } from '../authority/authority.js';
import { readAnchorInput } from '../authority/foreign-anchors.js';
import { readAnchor } from '../objects/anchor.js';
import { DONE, exactJson, type Route } from './route.js';

/** `publicUrl` gives the address that the anchors name for their revocation list. */
export function anchorRoutes({ anchors }: Authority, publicUrl: () => string): Route[] {
  return [
    {
      method: 'GET',
      path: '/.well-known/jwks.json',
      access: 'public',
      response: 'KeySet',
      summary: "The keys of this authority's own anchors",
      async handle() {
        const own = (await anchors.list({ ownOnly: true })).anchors.map(readAnchor);
        return { keys: own.map(({ id, publicKey }) => ({ ...publicKey.toJwk(), kid: id, use: 'sig' })) };
      },
    },
    {
      method: 'GET',
      path: '/v1/anchors',
      access: 'public',
      query: 'EditionQuery',
      response: 'AnchorList',
      summary: 'The trusted anchors, the active signer first',
      handle: ({ query }) => anchors.list({ edition: query.edition, url: publicUrl() }).then(exactJson),
    },
    {
      method: 'POST',
      path: '/v1/anchors',
      access: 'anchors',
      query: 'ScopeQuery',
      body: 'TrustAnchorJson',
      status: 201,
      response: 'TrustAnchorJson',
      summary: 'Trust a foreign anchor, given as a Trust Anchor or as a certificate',
      handle: ({ bytes, json, query, caller }) =>
        anchors.trust(readAnchorInput(bytes, json), query, caller).then(exactJson),
    },
    {
      method: 'DELETE',
      path: '/v1/anchors/{id}',
      access: 'anchors',
      response: 'Revocation',
      summary: 'Distrust a partner, or an own anchor that has been succeeded, with all that it issued',
      handle: ({ param, caller }) => anchors.distrust(param('id'), caller),
    },
    {
      method: 'POST',
      path: '/v1/anchors/rotate',
      access: 'anchors',
      query: 'EditionQuery',
      body: 'RotationRequest',
      bodyOptional: true,
      status: 201,
      response: 'Rotation',
      summary: 'Create the next anchor',
      handle: ({ json, caller }) => anchors.rotate(json(), caller),
    },
    {
      method: 'POST',
      path: '/v1/anchors/recover',
      access: 'anchors',
      body: 'Recovery',
      status: 201,
      response: 'Done',
      summary: 'Publish what the offline recovery key has signed',
      handle: ({ json, caller }) => anchors.recover(json(), caller).then(DONE),
    },
  ];
}
