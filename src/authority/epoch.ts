import type { AuthorityRow } from '../database/tables.js';
import { formatTime } from '../encoding/time.js';
import { TrustError } from '../errors.js';

// An epoch's number is the time at which it began: 1 at first, and then that of each restore. A count
// would not do, because two restores of one backup would both arrive at the same number.

export function nextEpoch({ revocation_epoch }: AuthorityRow, now: number): number {
  return Math.max(revocation_epoch + 1, now);
}

/** A backup does not know which requests and challenges were used up after it was made. */
export function checkInEpoch(
  { revocation_epoch }: AuthorityRow,
  time: number,
  code: 'StaleMessage' | 'InvalidChallenge',
): void {
  if (time >= revocation_epoch) return;
  throw new TrustError(
    code,
    `the ${code === 'StaleMessage' ? 'request' : 'challenge'} dates from before ${formatTime(revocation_epoch)}, when this authority was restored; use a new one`,
  );
}

/** After its final backup an authority lives on elsewhere, and what is left here must not answer for it. */
export function checkNotRetired(
  { retired_at }: AuthorityRow,
  code: 'Unavailable' | 'UnusableDataFolder',
): void {
  if (retired_at === null) return;
  throw new TrustError(
    code,
    `this database was retired by a final backup at ${formatTime(retired_at)}; use the one that was restored from that`,
  );
}
