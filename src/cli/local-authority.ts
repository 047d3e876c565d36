import type { Command } from 'commander';
import type { Authority, AuthorityOptions } from '../authority/authority.js';
import { TrustError } from '../errors.js';
import { databaseOption, dataOption, jsonOption } from './options.js';

export const ACTOR = 'command-line';

export interface DataFlags {
  readonly data: string;
  readonly database?: string;
}

/** A command that works on the data folder, or on the database of replicas. */
export function dataCommand(parent: Command, usage: string, description: string): Command {
  return addLocationOptions(parent.command(usage).description(description)).addOption(jsonOption());
}

export function addLocationOptions(command: Command): Command {
  return command.addOption(dataOption()).addOption(databaseOption()).hook('preAction', chooseLocation);
}

/** A folder that is named in a flag is meant, whatever the other sources say. A command may retire what it opens. */
function chooseLocation(command: Command): void {
  if (command.getOptionValueSource('data') !== 'cli') return;
  if (command.getOptionValueSource('database') === 'cli')
    throw new TrustError('InvalidSetting', 'give either --data or --database');
  command.setOptionValue('database', undefined);
}

/** Secrets come from the environment only, where other users cannot see them. */
export function custodyFromEnvironment(): Pick<AuthorityOptions, 'passphrase' | 'pkcs11'> {
  const {
    PTF_PASSPHRASE: passphrase,
    PTF_PKCS11_MODULE: module,
    PTF_PKCS11_TOKEN: token,
    PTF_PKCS11_PIN: pin,
  } = process.env;
  if (module && token && pin) return { passphrase, pkcs11: { module, token, pin } };
  if ((module ?? token ?? pin) === undefined) return { passphrase };
  throw new TrustError(
    'InvalidSetting',
    'PTF_PKCS11_MODULE, PTF_PKCS11_TOKEN and PTF_PKCS11_PIN go together',
  );
}

/** Opens an authority for the length of `work`. A service may be using the same folder. */
export async function withAuthority<T>(
  options: AuthorityOptions,
  work: (authority: Authority) => Promise<T>,
): Promise<T> {
  const { Authority } = await import('../authority/authority.js');
  const authority = await Authority.open({
    ...options,
    ...((options.data !== null || options.database !== undefined) && custodyFromEnvironment()),
  });
  try {
    return await work(authority);
  } finally {
    await authority.close();
  }
}

/** The same, but a mistyped folder is refused instead of set up as a new authority. */
export function withExistingAuthority<T>(
  { data, database }: DataFlags,
  work: (authority: Authority) => Promise<T>,
): Promise<T> {
  return withAuthority({ data, database, mustExist: true }, work);
}
