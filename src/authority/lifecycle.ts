import type { InstanceRow } from '../database/tables.js';
import { quote, TrustError } from '../errors.js';
import type { LifecycleState } from '../generated/types.js';

/** The states that may follow each one. A state that follows itself can be renewed. */
const NEXT: Record<LifecycleState, readonly LifecycleState[]> = {
  Created: ['Created', 'Configured', 'Running', 'Terminated'],
  Configured: ['Configured', 'Running', 'Terminated'],
  Running: ['Running', 'Suspended', 'Terminated'],
  Suspended: ['Suspended', 'Running', 'Terminated'],
  Terminated: ['Destroyed'],
  Destroyed: [],
};

export function checkTransition(id: string, instance: InstanceRow | undefined, to: LifecycleState): void {
  if (!instance) {
    if (to === 'Created') return;
    throw new TrustError(
      'ForbiddenTransition',
      `${quote(id)} is new, and an instance begins at Created; ask for that first`,
    );
  }
  checkNotRevoked(instance);
  const next = NEXT[instance.state];
  if (next.includes(to)) return;
  const choices = next.length > 0 ? `it can become ${next.join(', ')}` : 'nothing follows that';
  throw new TrustError(
    'ForbiddenTransition',
    `${quote(id)} is ${instance.state} and cannot become ${to}; ${choices}`,
  );
}

export function checkNotRevoked({ id, revoked }: InstanceRow): void {
  if (revoked)
    throw new TrustError('RevokedInstance', `${quote(id)} has been revoked, and its ID cannot be used again`);
}

export function hasEnded({ state }: InstanceRow): boolean {
  return !NEXT[state].includes(state);
}
