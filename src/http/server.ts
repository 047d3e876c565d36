import type { AddressInfo } from 'node:net';
import type { FastifyInstance } from 'fastify';
import { Authority, type AuthorityOptions } from '../authority/authority.js';
import { Bundles } from '../bundle/run/bundles.js';
import { Controller, type ControllerOptions } from '../controller/controller.js';
import { Sessions } from '../controller/sessions.js';
import { MINUTE, SECOND } from '../encoding/time.js';
import { chooseSuite } from '../envelope/stream.js';
import { quote, TrustError } from '../errors.js';
import { withDefaultLimits } from '../limits.js';
import { isLoopback } from '../loopback.js';
import { findWorkflows } from '../metadata/load.js';
import { describeLevel } from '../sandbox/level.js';
import { allowanceOf } from '../sandbox/resources.js';
import { sweepScratch } from '../store/scratch.js';
import { readSources } from '../store/sources.js';
import { Store, type StoreOptions } from '../store/store.js';
import { VERSION } from '../version.js';
import { adminTokenOf, checkAdminToken, Gate } from './access.js';
import { adminRoutes } from './admin-routes.js';
import { anchorRoutes } from './anchor-routes.js';
import { createApp } from './app.js';
import { bundleRoutes } from './bundle-routes.js';
import { consoleRoutes } from './console-routes.js';
import { faultOf } from './fault.js';
import { Log, type LogLevel, type LogStream } from './log.js';
import { Metrics } from './metrics.js';
import { monitorRoutes } from './monitor-routes.js';
import { openApiDocument } from './openapi.js';
import type { Rates } from './rate-limits.js';
import { RevocationStreams } from './revocation-stream.js';
import { Content, JSON_TYPE, type Route } from './route.js';
import { type CloseOptions, drain } from './shutdown.js';
import { storeRoutes } from './store-routes.js';
import { type ServerTls, tlsOptions } from './tls.js';
import { trustRoutes } from './trust-routes.js';
import { every } from './upkeep.js';
import { workflowRoutes } from './workflow-routes.js';

const KEEP_UP = SECOND / 4;

export interface ServerOptions
  extends Omit<AuthorityOptions, 'data' | 'observer' | 'mustExist' | 'limits'>,
    Pick<
      ControllerOptions,
      'suite' | 'limits' | 'maxRuns' | 'sandbox' | 'network' | 'hangMs' | 'ceilings' | 'links'
    > {
  /** The data folder, which is set up on first use. With a `database`, it holds only `admin.token`. */
  readonly data: string;
  /** 127.0.0.1 by default. */
  readonly host?: string;
  /** Any free port by default. */
  readonly port?: number;
  /** TLS 1.3, with or without client certificates. */
  readonly tls?: ServerTls;
  readonly rates?: Rates;
  /** Allows a host beyond loopback without TLS, where tokens and workflow data cross the network unencrypted. */
  readonly insecurePlainHttp?: boolean;
  /** The address by which verifiers reach the service, if not the one it listens on. */
  readonly publicUrl?: string;
  /** By default one is made, and kept as `admin.token` in the data folder. */
  readonly adminToken?: string;
  /** Folders that hold the workflows which clients may start. */
  readonly workflows?: readonly string[];
  /** A Controller instance that has not been used for this long is deleted: an hour by default. */
  readonly idleMs?: number;
  /** How many workflows one tenant may run at once: by default half of `maxRuns`, rounded up. */
  readonly maxTenantRuns?: number;
  readonly store?: StoreOptions;
  /** Takes one line of JSON for each event. Without it, nothing is logged. */
  readonly log?: LogStream;
  /** `info` by default. */
  readonly logLevel?: LogLevel;
}

export interface Server {
  readonly url: string;
  /** Where it takes links from other Controllers. */
  readonly linkAddresses: readonly string[];
  readonly authority: Authority;
  readonly controller: Controller;
  readonly store: Store;
  /** Stops the workflows, finishes the requests under way, and closes the database. */
  close(options?: CloseOptions): Promise<void>;
}

export async function startServer(options: ServerOptions): Promise<Server> {
  checkSettings(options);
  readSources(options.store?.sources);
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
      every(KEEP_UP, stop.signal, () => authority.keepUp(), failed),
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
    return { url, linkAddresses, authority, controller, store, close: (how) => (closing ??= close(how)) };
  } catch (error) {
    await opened?.close();
    await authority.close();
    throw error;
  }
}

function serviceRoutes(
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

/** Before anything is written to the data folder. */
function checkSettings({ host, tls, insecurePlainHttp, publicUrl, adminToken, suite }: ServerOptions): void {
  if (host !== undefined && !tls && !insecurePlainHttp && !isLoopback(host)) {
    throw new TrustError(
      'InvalidSetting',
      `${quote(host)} is not loopback, and tokens would cross the network unencrypted; give --tls-cert and --tls-key or, behind a TLS proxy, --insecure-plain-http`,
    );
  }
  if (publicUrl !== undefined && !(/^https?:\/\/[^?#]+$/.test(publicUrl) && URL.canParse(publicUrl))) {
    throw new TrustError(
      'InvalidSetting',
      `the public URL ${quote(publicUrl)} is not an http or https address`,
    );
  }
  if (adminToken !== undefined) checkAdminToken(adminToken);
  chooseSuite(suite);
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
