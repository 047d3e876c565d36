import type { InstanceState, LifecycleState } from '../generated/types.js';

export const LIFECYCLE_STATES: readonly LifecycleState[] = [
  'Created',
  'Configured',
  'Running',
  'Suspended',
  'Terminated',
  'Destroyed',
];

/** In a listing, a revoked instance counts as that alone. */
export const INSTANCE_STATES: readonly InstanceState[] = [...LIFECYCLE_STATES, 'Revoked'];
