import { rmSync } from 'node:fs';
import { TrustError } from '../errors.js';
import type { Caller } from './caller.js';
import { keyFile } from './keyring.js';
import type { Ledger } from './ledger.js';
import type { Location } from './location.js';

/** Puts the keys under another passphrase; with none, under a key file. Running services go on undisturbed. */
export async function changePassphrase(
  ledger: Ledger,
  { data, database }: Location,
  passphrase: string | undefined,
  { actor }: Caller,
): Promise<void> {
  if (database !== undefined && passphrase === undefined)
    throw new TrustError('InvalidSetting', 'replicas cannot share a key file; give a new passphrase');
  const folder = database === undefined ? (data ?? undefined) : undefined;
  const { keyring, authority } = await ledger.read((view) => view);
  const locked = await keyring.lock({ folder, passphrase });
  await ledger.decide(
    { actor, operation: 'ChangePassphrase', target: authority.name },
    async ({ queries }) => {
      queries.beAlone();
      // The other change may have deleted the key file that this one relies on.
      if ((await queries.authority())?.keyring !== authority.keyring)
        throw new TrustError('Unavailable', 'the passphrase has just been changed by someone else');
      await queries.updateAuthority({ keyring: locked });
    },
  );
  if (folder !== undefined && passphrase !== undefined) rmSync(keyFile(folder), { force: true });
  await ledger.forgetOverwritten();
}
