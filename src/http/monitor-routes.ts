import type { Authority } from '../authority/authority.js';
import type { Sessions } from '../controller/sessions.js';
import type { Route } from './route.js';

/** What an operator looks at. None of these changes anything, or shows a secret or a message. */
export function monitorRoutes({ anchors, instances }: Authority, sessions: Sessions): Route[] {
  return [
    {
      method: 'GET',
      path: '/v1/anchors/timeline',
      access: 'monitor',
      response: 'AnchorTimeline',
      summary: 'When each anchor is valid and signs, also those that are no longer trusted',
      handle: () => anchors.timeline(),
    },
    {
      method: 'GET',
      path: '/v1/instances',
      access: 'monitor',
      query: 'InstanceQuery',
      response: 'InstancePage',
      summary: 'List or search the instances, in the order of their IDs',
      handle: ({ query }) => instances.list(query),
    },
    {
      method: 'GET',
      path: '/v1/instances/{id}',
      access: 'monitor',
      response: 'InstanceHistory',
      summary: 'An instance, and the credentials that it has been issued',
      handle: ({ param }) => instances.history(param('id')),
    },
    {
      method: 'GET',
      path: '/v1/runs',
      access: 'monitor',
      response: 'RunList',
      summary: "All tenants' workflows on this replica, with the counters of their channels",
      handle: () => sessions.report(),
    },
  ];
}
