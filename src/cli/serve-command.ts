import { pathToFileURL } from 'node:url';
import type { Command } from 'commander';
import type { EnrolmentPlugin } from '../authority/enrolment-rules.js';
import { quote, TrustError } from '../errors.js';
import { LOG_LEVELS, type Log, type LogLevel } from '../http/log.js';
import { DEFAULT_GRACE } from '../http/shutdown.js';
import type { ServerTls } from '../http/tls.js';
import { LONGEST_TIMER } from '../waiting.js';
import { offerConsole } from './console-command.js';
import { addExamples } from './help.js';
import { readTextArgument } from './input.js';
import { addControllerLimits, type LimitFlags, limitsOf } from './limit-options.js';
import { addLinkOptions, type LinkFlags, linkOptionsOf } from './link-options.js';
import { custodyFromEnvironment } from './local-authority.js';
import { addSuiteOptions, databaseOption, dataOption, type SuiteFlags, suiteOf } from './options.js';
import { EXIT, say } from './output.js';
import { addSandboxOptions, confinementOf, type SandboxFlags } from './sandbox-options.js';
import { asSetting } from './settings.js';
import { addStoreOptions, type StoreFlags, storeOptionsOf } from './store-options.js';
import { duration, integer, millisecondsOf, oneOf, repeated } from './values.js';

const LAST_RESORT_MS = 10_000;

interface ServeFlags extends LinkFlags, SuiteFlags, LimitFlags, SandboxFlags, StoreFlags {
  readonly reclaimAfter?: string;
  readonly data: string;
  readonly host: string;
  readonly port: number;
  readonly database?: string;
  readonly insecurePlainHttp?: boolean;
  readonly publicUrl?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsClientCa?: string;
  readonly tlsAskForCertificate?: boolean;
  readonly publicPerMinute?: number;
  readonly failuresPerMinute?: number;
  readonly anchorLifetime?: string;
  readonly autoRotate: boolean;
  readonly plugin?: string[];
  readonly workflows?: string[];
  readonly maxRuns?: number;
  readonly maxTenantRuns?: number;
  readonly auditRetention?: string;
  readonly grace?: string;
  readonly logLevel?: LogLevel;
  readonly consoleLink?: boolean;
}

export function addServeCommand(program: Command): void {
  const command = program
    .command('serve')
    .description('run the service; it sets itself up on first start')
    .addOption(dataOption())
    .addOption(databaseOption())
    .option('--host <host>', 'the address to listen on', '127.0.0.1')
    .option('--port <n>', 'the port, or 0 for any', integer(0, 65535), 7470)
    .option('--tls-cert <file>', 'serve TLS 1.3 with this certificate chain')
    .option('--tls-key <file>', 'its private key')
    .option('--tls-client-ca <file>', 'take only clients with a certificate from these')
    .option(
      '--tls-ask-for-certificate',
      "ask clients for any certificate, for MPAI's handshake between anchors",
    )
    .option(
      '--public-per-minute <n>',
      'public requests from one address (default: 120000)',
      integer(1, 2 ** 31),
    )
    .option(
      '--failures-per-minute <n>',
      'wrong tokens and proofs from one address (default: 600)',
      integer(1, 2 ** 31),
    )
    .option(
      '--anchor-lifetime <duration>',
      'of the first anchor, and so of those that follow (default: 365d)',
      duration,
    )
    .option('--no-auto-rotate', 'rotate the anchor only on command')
    .option(
      '--plugin <name=file>',
      'a JavaScript file whose default export judges custom enrolments (repeatable)',
      repeated,
    )
    .option('--insecure-plain-http', 'allow a host beyond loopback, without TLS')
    .option('--public-url <url>', 'the address by which verifiers reach the service')
    .option('--console-link', 'print a link that signs in to the console, once; not where output is logged')
    .option('--workflows <dir>', 'a folder of workflows that clients may start (repeatable)', repeated)
    .option('--max-runs <n>', 'how many workflows may run at once (default: 64)', integer(1, 100_000))
    .option(
      '--max-tenant-runs <n>',
      'how many of them one tenant may run (default: half)',
      integer(1, 100_000),
    )
    .option(
      '--reclaim-after <duration>',
      'delete a Controller instance that is not used for this long (default: 1h)',
      duration,
    )
    .option('--audit-retention <duration>', 'how long audit records are kept (default: 400d)', duration)
    .option('--grace <duration>', 'how long stopping may take (default: 40s)', duration)
    .option(
      '--log-level <level>',
      `how much is logged: ${LOG_LEVELS.join(', ')} (default: info)`,
      oneOf(LOG_LEVELS),
    )
    .addHelpText(
      'after',
      `
Each option is also a variable, such as PTF_MAX_RUNS=8, and a member of the
settings file, such as {"max-runs": 8}. PTF_ADMIN_TOKEN sets the administrator's
token. PTF_PASSPHRASE protects the keys, and replicas need it.`,
    )
    .action(serve);
  addControllerLimits(addStoreOptions(addLinkOptions(addSandboxOptions(addSuiteOptions(command)))));
  command.options.forEach(asSetting);
  addExamples(program, [
    'ptf serve',
    'ptf serve --settings /etc/ptf/settings.json',
    'ptf serve --host 0.0.0.0 --tls-cert chain.pem --tls-key key.pem',
  ]);
}

async function serve(flags: ServeFlags): Promise<void> {
  const { startServer } = await import('../http/server.js');
  const { logProcess } = await import('./process-log.js');
  const server = await startServer({
    ...flags,
    suite: suiteOf(flags),
    limits: limitsOf(flags),
    auditRetentionMs: millisecondsOf(flags.auditRetention),
    adminToken: process.env.PTF_ADMIN_TOKEN,
    ...custodyFromEnvironment(),
    ...confinementOf(flags),
    idleMs: millisecondsOf(flags.reclaimAfter),
    tls: tlsOf(flags),
    links: linkOptionsOf(flags),
    rates: flags,
    store: storeOptionsOf(flags),
    firstAnchor: { lifetime: flags.anchorLifetime },
    enrolmentPlugins: Object.fromEntries(await Promise.all((flags.plugin ?? []).map(loadPlugin))),
    log: process.stderr,
  });
  // npm passes on the Ctrl-C that this process also gets, so a second signal must not cut the first short.
  const stopped = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  const log = logProcess(flags.logLevel);
  say(`listening on ${server.url}`);
  if (flags.consoleLink) await offerConsole(server.authority, flags.publicUrl ?? server.url, log);
  await stopped;
  const graceMs = millisecondsOf(flags.grace) ?? DEFAULT_GRACE;
  setTimeout(giveUp, Math.min(graceMs + LAST_RESORT_MS, LONGEST_TIMER), log).unref();
  await server.close({ graceMs, waitForReaders: true });
  // A plug-in may have left a timer or a socket.
  process.exit();
}

/** For what no grace can end, such as a database that does not answer. All that was acknowledged is on disk. */
function giveUp(log: Log): void {
  log.write('error', 'something was still running after the grace for stopping');
  process.exit(EXIT.refused);
}

function tlsOf({ tlsCert, tlsKey, tlsClientCa, tlsAskForCertificate }: ServeFlags): ServerTls | undefined {
  if ((tlsCert ?? tlsKey ?? tlsClientCa ?? tlsAskForCertificate) === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined)
    throw new TrustError('InvalidSetting', 'TLS needs both --tls-cert and --tls-key');
  const clientCa = tlsClientCa === undefined ? undefined : readTextArgument(tlsClientCa);
  return {
    cert: readTextArgument(tlsCert),
    key: readTextArgument(tlsKey),
    clientCa,
    askForCertificate: tlsAskForCertificate,
  };
}

async function loadPlugin(pair: string): Promise<[string, EnrolmentPlugin]> {
  const [, name, file] = /^([^=]+)=(.+)$/s.exec(pair) ?? [];
  if (!name || !file) throw new TrustError('InvalidSetting', `--plugin takes NAME=FILE, not ${quote(pair)}`);
  const loaded: { default?: unknown } = await import(pathToFileURL(file).href).catch((cause: Error) => {
    throw new TrustError(
      'InvalidSetting',
      `the plug-in ${quote(file)} could not be loaded: ${cause.message}`,
      { cause },
    );
  });
  if (typeof loaded.default !== 'function')
    throw new TrustError(
      'InvalidSetting',
      `the plug-in ${quote(file)} must have a function as its default export`,
    );
  return [name, loaded.default as EnrolmentPlugin];
}
