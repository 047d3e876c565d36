import type { Authority } from '../authority/authority.js';
import type { Sessions } from '../controller/sessions.js';
import type { Metrics } from './metrics.js';
import { openApiDocument } from './openapi.js';
import { Content, JSON_TYPE, type Route } from './route.js';

/** What the service tells of itself. `all` gives the whole route table, these routes included. */
export function serviceRoutes(
  authority: Authority,
  sessions: Sessions,
  metrics: Metrics,
  all: () => readonly Route[],
): Route[] {
  const ok = { status: 'ok' };
  let document: Content | undefined;
  return [
    {
      method: 'GET',
      path: '/healthz',
      access: 'public',
      response: 'Health',
      summary: 'The process answers',
      handle: () => ok,
    },
    {
      method: 'GET',
      path: '/readyz',
      access: 'public',
      response: 'Health',
      summary:
        'It is not stopping, the database answers, the audit head is sound, and the signing anchor is current',
      handle() {
        sessions.checkOpen();
        return authority.checkReady().then(() => ok);
      },
    },
    {
      method: 'GET',
      path: '/openapi.json',
      access: 'public',
      response: 'application/json',
      summary: 'This document',
      handle: () => (document ??= new Content(JSON_TYPE, openApiDocument(all()))),
    },
    {
      method: 'GET',
      path: '/metrics',
      access: 'metrics',
      response: 'text/plain',
      summary: 'Prometheus metrics',
      handle: () => metrics.render(authority, sessions.running()),
    },
  ];
}
