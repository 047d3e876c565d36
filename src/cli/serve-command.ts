import { type Command, Option } from 'commander';
import { addDuration, parseDuration } from '../encoding/duration.js';
import { TrustError } from '../errors.js';
import {
  addLimitOptions,
  addSuiteOptions,
  dataOption,
  duration,
  integer,
  type LimitFlags,
  limitsOf,
  repeated,
  type SuiteFlags,
  suiteOf,
} from './options.js';
import { say } from './output.js';

interface ServeFlags extends SuiteFlags, LimitFlags {
  readonly data: string;
  readonly host: string;
  readonly port: number;
  readonly database?: string;
  readonly insecurePlainHttp?: boolean;
  readonly publicUrl?: string;
  readonly workflows?: string[];
  readonly maxRuns?: number;
  readonly auditRetention?: string;
}

export function addServeCommand(program: Command): void {
  const command = program
    .command('serve')
    .description('run the service; it sets itself up on first start')
    .addOption(dataOption())
    .addOption(new Option('--host <host>', 'the address to listen on').env('PTF_HOST').default('127.0.0.1'))
    .addOption(
      new Option('--port <n>', 'the port, or 0 for any')
        .env('PTF_PORT')
        .default(7470)
        .argParser(integer(0, 65535)),
    )
    .option('--database <url>', 'unsupported: the store is SQLite, in the data folder')
    .option('--insecure-plain-http', 'allow a host beyond loopback, without TLS')
    .option('--public-url <url>', 'the address by which verifiers reach the service')
    .option('--workflows <dir>', 'a folder of workflows that clients may start (repeatable)', repeated)
    .option('--max-runs <n>', 'how many workflows may run at once (default: 64)', integer(1, 100_000))
    .option('--audit-retention <duration>', 'how long audit records are kept (default: 400d)', duration)
    .addHelpText(
      'after',
      "\nPTF_ADMIN_TOKEN sets the administrator's token, and PTF_PASSPHRASE protects the keys.\nThe algorithms are those of the messages in workflows.",
    )
    .action(serve);
  addLimitOptions(addSuiteOptions(command), 'object-bytes', 'message-bytes');
}

async function serve(flags: ServeFlags): Promise<void> {
  // The URL is not shown, since it may hold a password.
  if (flags.database !== undefined)
    throw new TrustError(
      'InvalidSetting',
      '--database is unsupported: the store is SQLite, in the data folder',
    );
  const { startServer } = await import('../http/server.js');
  const server = await startServer({
    ...flags,
    suite: suiteOf(flags),
    limits: limitsOf(flags),
    auditRetentionMs:
      flags.auditRetention === undefined ? undefined : addDuration(0, parseDuration(flags.auditRetention)),
    adminToken: process.env.PTF_ADMIN_TOKEN,
    passphrase: process.env.PTF_PASSPHRASE,
    log: process.stderr,
  });
  // npm passes on the Ctrl-C that this process also gets, so a second signal must not cut the first short.
  const stopped = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  say(`listening on ${server.url}`);
  await stopped;
  await server.close();
}
