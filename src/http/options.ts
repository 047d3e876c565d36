import type { AuthorityOptions } from '../authority/authority.js';
import { checkUrl } from '../client/http.js';
import type { ControllerOptions } from '../controller/controller.js';
import { chooseSuite } from '../envelope/stream.js';
import { quote, TrustError, within } from '../errors.js';
import { isLoopback } from '../loopback.js';
import { readSources } from '../store/sources.js';
import type { StoreOptions } from '../store/store.js';
import { checkAdminToken } from './access.js';
import type { LogLevel, LogStream } from './log.js';
import type { ServerTls } from './tls.js';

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

/** For each address, in a minute. A request that a route admits by its token or signature is never limited. */
export interface Rates {
  /** Requests to public routes: 120,000 by default. */
  readonly publicPerMinute?: number;
  /** Wrong tokens and proofs: 600 by default. */
  readonly failuresPerMinute?: number;
}

export interface CloseOptions {
  /** Workflows fail after three quarters of it, and requests are cut off at its end: 40 s by default. */
  readonly graceMs?: number;
  /** Leaves clients the first quarter of the grace to read their outputs, which are otherwise dropped at once. */
  readonly waitForReaders?: boolean;
}

/** Before anything is written to the data folder. */
export function checkOptions({
  host,
  tls,
  insecurePlainHttp,
  publicUrl,
  adminToken,
  suite,
  store,
}: ServerOptions): void {
  if (host !== undefined && !tls && !insecurePlainHttp && !isLoopback(host)) {
    throw new TrustError(
      'InvalidSetting',
      `${quote(host)} is not loopback, and tokens would cross the network unencrypted; give --tls-cert and --tls-key or, behind a TLS proxy, --insecure-plain-http`,
    );
  }
  // The anchors publish it, so it must hold no password.
  if (publicUrl !== undefined) within('the public URL', () => checkUrl(publicUrl));
  if (adminToken !== undefined) checkAdminToken(adminToken);
  chooseSuite(suite);
  readSources(store?.sources);
}
