import type { AddressInfo } from 'node:net';
import type { FastifyInstance } from 'fastify';
import { Authority } from '../authority/authority.js';
import { Bundles } from '../bundle/run/bundles.js';
import { Controller } from '../controller/controller.js';
import { Sessions } from '../controller/sessions.js';
import { MINUTE, SECOND } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import { withDefaultLimits } from '../limits.js';
import { findWorkflows } from '../metadata/load.js';
import { describeLevel } from '../sandbox/level.js';
import { allowanceOf } from '../sandbox/resources.js';
import { sweepScratch } from '../store/scratch.js';
import { Store } from '../store/store.js';
import { VERSION } from '../version.js';
import { adminTokenOf, Gate } from './access.js';
import { adminRoutes } from './admin-routes.js';
import { anchorRoutes } from './anchor-routes.js';
import { createApp } from './app.js';
import { bundleRoutes } from './bundle-routes.js';
import { consoleRoutes } from './console-routes.js';
import { faultOf } from './fault.js';
import { Log } from './log.js';
import { Metrics } from './metrics.js';
import { monitorRoutes } from './monitor-routes.js';
import { type CloseOptions, checkOptions, type ServerOptions } from './options.js';
import { RevocationStreams } from './revocation-stream.js';
import type { Route } from './route.js';
import { serviceRoutes } from './service-routes.js';
import { drain } from './shutdown.js';
import { storeRoutes } from './store-routes.js';
import { tlsOptions } from './tls.js';
import { trustRoutes } from './trust-routes.js';
import { every } from './upkeep.js';
import { workflowRoutes } from './workflow-routes.js';

const KEEP_UP_MS = SECOND / 4;

export interface Server {
  readonly url: string;
  readonly authority: Authority;
  readonly store: Store;
  /** @internal */
  readonly controller: Controller;
  /** Stops the workflows, finishes the requests under way, and closes the database. */
  close(options?: CloseOptions): Promise<void>;
}

/** Sets the data folder up if it is new, and resolves once the service listens. */
export async function startServer(options: ServerOptions): Promise<Server> {
  checkOptions(options);
  const tls = options.tls && tlsOptions(options.tls);
  const limits = withDefaultLimits(options.limits);
  const workflows = (options.workflows ?? []).flatMap((folder) => findWorkflows(folder, limits));
  const log = new Log(options.log, options.logLevel, options.clock);
  const metrics = new Metrics();
  let opened: Controller | undefined;
  const authority = await Authority.open({
    ...options,
    observer: {
      decided: (entry) => metrics.decided(entry),
      unproved: (reason) => metrics.unproved(reason),
      partnerFailed: ({ code, message }, partner) =>
        log.write('warn', "a partner's list could not be followed", { code, partner, detail: message }),
    },
  });
  try {
    const store = new Store(authority, { ...options.store, limits: { ...limits, ...options.store?.limits } });
    const { suite, maxRuns, sandbox, network, hangMs, ceilings, links, idleMs } = options;
    const controller = new Controller({
      authority,
      store,
      suite,
      limits,
      maxRuns,
      sandbox,
      network,
      hangMs,
      ceilings,
      links,
      hosts: workflows,
      hidden: [options.data],
    });
    opened = controller;
    const linkAddresses = await controller.listen();
    const sessions = new Sessions(controller, {
      workflows,
      store,
      clock: authority.clock,
      idleMs,
      maxTenantRuns: options.maxTenantRuns,
    });
    const streams = new RevocationStreams(authority.revocations);
    const allowance = allowanceOf(controller.resources.all());
    const routes: Route[] = [
      ...serviceRoutes(authority, sessions, metrics, () => routes),
      ...anchorRoutes(authority, () => options.publicUrl?.replace(/\/+$/, '') ?? url),
      ...trustRoutes(authority, streams, metrics),
      ...adminRoutes(authority),
      ...monitorRoutes(authority, sessions),
      ...consoleRoutes(authority),
      ...storeRoutes(store),
      ...bundleRoutes(
        new Bundles(
          authority,
          { level: controller.sandbox, hidden: [options.data], allowance },
          store.limits,
        ),
      ),
      ...workflowRoutes(authority, sessions, limits),
    ];
    const gate = new Gate(authority, await adminTokenOf(authority, options));
    const served = await createApp(routes, { gate, limits, rates: options.rates, tls, log, metrics });
    const url: string = await listen(served, options);
    log.write(controller.sandbox === 'bubblewrap' ? 'info' : 'warn', 'the service has started', {
      url,
      version: VERSION,
      sandbox: controller.sandbox,
      detail: describeLevel(controller.sandbox),
    });
    for (const address of linkAddresses) log.write('info', 'taking links', { address });
    const stop = new AbortController();
    const failed = (error: unknown): void => log.write('error', 'upkeep failed', { error: faultOf(error) });
    await sweepScratch(failed);
    const upkeep = [
      every(KEEP_UP_MS, stop.signal, () => authority.keepUp(), failed),
      every(MINUTE, stop.signal, () => authority.prune(stop.signal), failed),
      every(SECOND, stop.signal, () => sessions.reclaim(), failed),
      every(SECOND, stop.signal, async () => log.keepUp(), failed),
    ];

    async function close(how?: CloseOptions): Promise<void> {
      stop.abort();
      await Promise.all([drain({ app: served, sessions, controller, streams }, how), ...upkeep]);
      log.flush();
      await authority.close();
    }
    let closing: Promise<void> | undefined;
    return { url, authority, store, controller, close: (how) => (closing ??= close(how)) };
  } catch (error) {
    await opened?.close();
    await authority.close();
    throw error;
  }
}

async function listen(
  app: FastifyInstance,
  { host = '127.0.0.1', port = 0, tls }: ServerOptions,
): Promise<string> {
  try {
    await app.listen({ host, port });
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const problem = code === 'EADDRINUSE' ? 'the port is in use; choose another with --port' : code;
    throw new TrustError('InvalidSetting', `cannot listen on ${quote(host)}, port ${port}: ${problem}`, {
      cause,
    });
  }
  return `${tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${(app.server.address() as AddressInfo).port}`;
}
