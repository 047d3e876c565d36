import type { Authority } from '../../authority/authority.js';
import type { Reserve } from '../../authority/secure-storage.js';
import type { StoreLimits } from '../../store/limits.js';
import { examineBundle } from './local.js';
import type { Examination, Offer, Plan } from './offer.js';
import { examineRemote } from './remote.js';
import type { Host } from './server.js';

/** What an admission and a check-out both work with. */
export interface Keeper {
  readonly authority: Authority;
  readonly reserve: Reserve;
  readonly host: Host;
  readonly limits: StoreLimits;
}

/** Checks a `.mcpb` or a `server.json`, and runs none of it. */
export async function examine(
  { authority: { clock }, limits }: Keeper,
  file: Uint8Array,
  what: Omit<Examination, 'limits' | 'clock'>,
): Promise<Offer> {
  const examination = { ...what, limits, clock };
  // What is neither is judged as a bundle, since one with a damaged start is the likelier mistake.
  return looksLikeJson(file) ? examineRemote(file, examination) : examineBundle(file, examination);
}

export function planOf({ host: { level, hidden } }: Keeper, offer: Offer, folder: string): Plan {
  return offer.plan({ folder, isSandboxed: level === 'bubblewrap', hidden });
}

function looksLikeJson(file: Uint8Array): boolean {
  return /^[\s\0\xef\xbb\xbf\xfe\xff]*\{/.test(Buffer.from(file.subarray(0, 256)).toString('latin1'));
}
