import { request } from '../authority/caller.js';
import { isFetchRequest } from '../generated/store.js';
import type { Store } from '../store/store.js';
import { DONE, type Route } from './route.js';

/** Packages and their publishers. Only the administrator decides whose code may run. */
export function storeRoutes(store: Store): Route[] {
  const { publishers } = store;
  return [
    {
      method: 'POST',
      path: '/v1/packages',
      access: 'store',
      body: 'application/octet-stream',
      bodyBytes: store.limits.archiveBytes,
      atOnce: store.limits.admissions,
      status: 201,
      response: 'PackageInfo',
      summary: 'Admit a package: a tar, tar.gz, tar.bz2 or zip',
      handle: ({ bytes, caller }) => store.admit(bytes, caller),
    },
    {
      method: 'POST',
      path: '/v1/packages/fetch',
      access: 'store',
      body: 'FetchRequest',
      status: 201,
      response: 'PackageInfo',
      summary: 'Admit a package from a configured source',
      handle: ({ json, caller }) => store.fetch(request(isFetchRequest, json()), caller),
    },
    {
      method: 'GET',
      path: '/v1/packages',
      access: 'store',
      response: 'PackageList',
      summary: 'The packages, each with its newest version first',
      handle: async () => ({ packages: await store.list() }),
    },
    {
      method: 'DELETE',
      path: '/v1/packages/{name}/{version}',
      access: 'store',
      response: 'Done',
      summary: 'Remove a version, which stays taken',
      handle: ({ param, caller }) => store.remove(`${param('name')}@${param('version')}`, caller).then(DONE),
    },
    {
      method: 'PUT',
      path: '/v1/publishers/{id}',
      access: 'administrator',
      body: 'PublisherRequest',
      response: 'Publisher',
      summary: "Trust a publisher's key",
      handle: ({ param, json, caller }) => publishers.trust(param('id'), json(), caller),
    },
    {
      method: 'GET',
      path: '/v1/publishers',
      access: 'store',
      response: 'PublisherList',
      summary: 'The trusted publishers',
      handle: async () => ({ publishers: await publishers.list() }),
    },
    {
      method: 'DELETE',
      path: '/v1/publishers/{id}',
      access: 'administrator',
      response: 'Done',
      summary: 'Distrust a publisher, so that its packages no longer start',
      handle: ({ param, caller }) => publishers.distrust(param('id'), caller).then(DONE),
    },
  ];
}
