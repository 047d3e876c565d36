import type { BundleInfo, BundlePermissionName, BundlePolicy, BundleTerms } from '../../generated/types.js';
import type { Program } from '../../sandbox/program.js';
import type { StoreLimits } from '../../store/limits.js';
import type { Manifest } from '../manifest.js';
import type { Report } from '../mtf/report.js';

/** A checked bundle or remote that the policy lets in, under one set of terms. */
export interface Offer {
  readonly facts: Omit<BundleInfo, 'state' | 'admittedAt'>;
  /** A remote has neither. */
  readonly manifest?: Manifest;
  readonly report?: Report;
  /** With each path made real. */
  readonly terms: BundleTerms;
  readonly warnings: readonly string[];
  /** How to start its server here. It throws if that cannot be done within the terms. */
  plan(place: Place): Plan;
}

export interface Examination {
  readonly policy: BundlePolicy;
  readonly terms: BundleTerms;
  /** The part of the terms that has just been given. */
  readonly news: BundleTerms;
  /** Where to unpack it. */
  readonly folder: string | undefined;
  readonly limits: StoreLimits;
  readonly clock: () => number;
}

export interface Place {
  /** Where it has been unpacked. */
  readonly folder: string;
  readonly isSandboxed: boolean;
  readonly hidden: readonly string[];
}

export interface Plan extends Program {
  readonly unenforced: readonly BundlePermissionName[];
  /** Texts that must not be shown. */
  readonly secrets: readonly string[];
}
