import { TrustError } from '../errors.js';
import { DEFAULT_LIMITS, type Limits } from '../limits.js';

const MIB = 1024 * 1024;

/** A manifest is bounded by `listBytes`. */
export interface StoreLimits extends Limits {
  /** One archive, as it arrives. */
  readonly archiveBytes: number;
  /** What comes out of one archive; of a tar, with its headers. */
  readonly unpackedBytes: number;
  /** The files and folders of one archive. */
  readonly archiveEntries: number;
  /** All the archives that are kept. */
  readonly storeBytes: number;
  /** All the versions ever admitted, since a removed one stays taken. */
  readonly storeVersions: number;
  /** Admissions under way, each with its archive in memory. */
  readonly admissions: number;
  /** One download. */
  readonly fetchMs: number;
}

export const DEFAULT_STORE_LIMITS: StoreLimits = Object.freeze({
  ...DEFAULT_LIMITS,
  archiveBytes: 512 * MIB,
  unpackedBytes: 2048 * MIB,
  archiveEntries: 200_000,
  storeBytes: 16_384 * MIB,
  storeVersions: 10_000,
  admissions: 4,
  fetchMs: 600_000,
});

/** Takes the size of every version, the new one included, with 0 for each that has been deleted. */
export function checkRoom(sizes: readonly number[], { storeVersions, storeBytes }: StoreLimits): void {
  if (sizes.length > storeVersions)
    throw new TrustError('CapacityExceeded', `the Store is at its limit of ${storeVersions} versions`);
  if (sizes.reduce((sum, size) => sum + size, 0) > storeBytes)
    throw new TrustError('CapacityExceeded', `the Store would pass its limit of ${storeBytes} bytes`);
}
