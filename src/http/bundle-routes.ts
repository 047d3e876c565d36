import type { Bundles } from '../bundle/run/bundles.js';
import { fromBase64 } from '../encoding/bytes.js';
import { parseJson } from '../encoding/json.js';
import { orRefuse } from '../errors.js';
import { type Call, DONE, type Route } from './route.js';

const TERMS = 'bundle-terms';

/** MCP Bundles and remotes. Terms can open this machine's folders to a server, so only the administrator gives them. */
export function bundleRoutes(bundles: Bundles): Route[] {
  const { archiveBytes, admissions } = bundles.limits;
  const path = '/v1/bundles/{reference}';
  return [
    {
      method: 'POST',
      path: '/v1/bundles',
      access: 'administrator',
      body: 'application/octet-stream',
      bodyBytes: archiveBytes,
      atOnce: admissions,
      status: 201,
      response: 'BundleDetails',
      summary: 'Admit a .mcpb or a server.json, with its terms as base64 of JSON in the header Bundle-Terms',
      handle: (call) => bundles.admit(call.bytes, termsOf(call), call.caller),
    },
    {
      method: 'GET',
      path: '/v1/bundles',
      access: 'store',
      response: 'BundleList',
      summary: 'The bundles and remotes, each with its highest version first',
      handle: async () => ({ bundles: await bundles.list() }),
    },
    {
      method: 'GET',
      path,
      access: 'store',
      response: 'BundleDetails',
      summary: "A bundle's pinned tools and report",
      handle: ({ param }) => bundles.describe(param('reference')),
    },
    {
      method: 'PUT',
      path,
      access: 'administrator',
      body: 'BundleTerms',
      atOnce: admissions,
      response: 'BundleDetails',
      summary: "Change a bundle's terms",
      handle: ({ param, json, caller }) => bundles.configure(param('reference'), json(), caller),
    },
    {
      method: 'DELETE',
      path,
      access: 'store',
      response: 'Done',
      summary: 'Revoke a bundle, which stops it',
      handle: ({ param, caller }) => bundles.revoke(param('reference'), caller).then(DONE),
    },
    {
      method: 'GET',
      path: '/v1/bundle-policy',
      access: 'store',
      response: 'BundlePolicy',
      summary: 'What bundles must meet',
      handle: () => bundles.policy(),
    },
    {
      method: 'PUT',
      path: '/v1/bundle-policy',
      access: 'administrator',
      body: 'BundlePolicy',
      response: 'BundlePolicy',
      summary: 'Replace that policy',
      handle: ({ json, caller }) => bundles.setPolicy(json(), caller),
    },
  ];
}

/** The reader's own message could quote a secret. */
function termsOf({ headers: { [TERMS]: text } }: Call): unknown {
  if (text === undefined) return {};
  return orRefuse('MalformedRequest', 'the header Bundle-Terms must be base64 of JSON', () =>
    parseJson(fromBase64(String(text)) ?? ''),
  );
}
