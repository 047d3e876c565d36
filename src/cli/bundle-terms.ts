import type { Command } from 'commander';
import { TrustError } from '../errors.js';
import { readTextArgument, setting } from './input.js';
import { addConfinementOptions, type SandboxFlags } from './sandbox-options.js';
import { addArchiveOptions, type StoreFlags } from './store-options.js';
import { integer, repeated } from './values.js';

export interface PolicyFlags {
  readonly trust?: readonly string[];
  readonly allowUnsigned?: boolean;
  readonly minLevel?: number;
  readonly grant?: readonly string[];
}

export interface TermsFlags extends PolicyFlags, SandboxFlags, StoreFlags {
  readonly acceptUnenforced?: readonly string[];
  readonly set?: readonly string[];
  readonly secret?: readonly string[];
  readonly secretEnv?: readonly string[];
  readonly share?: readonly string[];
  readonly passEnv?: readonly string[];
  readonly hiddenTool?: readonly string[];
  readonly remote?: string;
  readonly repin?: boolean;
  readonly reset?: boolean;
  readonly showOutput?: boolean;
  readonly data: string;
  readonly database?: string;
  readonly json?: boolean;
}

export function addPolicyOptions(command: Command): Command {
  return command
    .option('--trust <file>', 'certificates in PEM: of signers, or of their CAs (repeatable)', repeated)
    .option('--allow-unsigned', 'do without a trusted signature')
    .option('--min-level <n>', 'the least MTF level (default: 1)', integer(0, 4))
    .option(
      '--grant <permission=value>',
      'such as network=outbound or filesystem=write (repeatable)',
      repeated,
    );
}

export function addTermsOptions(command: Command): Command {
  return addArchiveOptions(addConfinementOptions(addPolicyOptions(command)))
    .option('--accept-unenforced <names>', 'permissions whose limit need not hold here', repeated)
    .option('--set <key=value>', 'a setting; repeat a key for a list', repeated)
    .option('--secret <key=file>', 'a sensitive setting, from a file or - (repeatable)', repeated)
    .option('--secret-env <key=variable>', 'the same, from the environment (repeatable)', repeated)
    .option('--share <path>', 'a further file or folder that the server may use (repeatable)', repeated)
    .option('--pass-env <variable>', 'a variable of this environment that it may read (repeatable)', repeated)
    .option(
      '--hidden-tool <name>',
      'a tool that may be called, though it is not listed (repeatable)',
      repeated,
    )
    .option('--remote <url>', 'of a server.json, the remote to use, as it is written there')
    .option('--show-output', 'copy what the server prints to standard error');
}

/** Only what was given. The Store checks it. */
export function policyOf({ trust, allowUnsigned, minLevel, grant }: PolicyFlags) {
  const pem = trust?.map((file) => setting('--trust', () => readTextArgument(file))).join('\n');
  const permissions =
    grant &&
    Object.fromEntries(
      pairs(
        '--grant',
        grant.map((pair) => pair.toLowerCase()),
      ),
    );
  return { trust: pem, allowUnsigned, minLevel, permissions };
}

export function termsOf(flags: TermsFlags): Record<string, unknown> {
  const { permissions: grant, ...policy } = policyOf(flags);
  const { share, passEnv, hiddenTool: hiddenTools, remote, repin, reset } = flags;
  const secrets = [
    ...pairs('--secret', flags.secret).map(([key, file]) => [key, readSecret(file)] as const),
    ...pairs('--secret-env', flags.secretEnv).map(([key, name]) => [key, readVariable(name)] as const),
  ];
  return {
    ...{ ...policy, grant, share, passEnv, hiddenTools, remote, repin, reset },
    acceptUnenforced: flags.acceptUnenforced?.flatMap((names) =>
      names.toLowerCase().split(',').filter(Boolean),
    ),
    settings: byKey(pairs('--set', flags.set)),
    secrets: byKey(secrets),
  };
}

// No refusal below repeats what was typed: it may be the secret itself.

function readSecret(file: string): string {
  try {
    return readTextArgument(file).replace(/\r?\n$/, '');
  } catch (error) {
    if (file === '-') throw error;
    throw new TrustError('InvalidSetting', '--secret takes KEY=FILE, and that is no readable text file');
  }
}

function readVariable(name: string): string {
  const value = process.env[name];
  if (value !== undefined) return value;
  throw new TrustError('InvalidSetting', '--secret-env takes KEY=VARIABLE, and that variable is not set');
}

function pairs(flag: string, texts: readonly string[] = []): [string, string][] {
  return texts.map((text) => {
    const [, key, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
    if (key === undefined || value === undefined)
      throw new TrustError('InvalidSetting', `${flag} takes a name, = and a value`);
    return [key, value];
  });
}

function byKey(entries: readonly (readonly [string, string])[]): Record<string, string[]> | undefined {
  const valuesOf = (key: string): string[] =>
    entries.flatMap(([other, value]) => (other === key ? [value] : []));
  return entries.length > 0 ? Object.fromEntries(entries.map(([key]) => [key, valuesOf(key)])) : undefined;
}
