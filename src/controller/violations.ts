import { TrustError } from '../errors.js';
import type { Connection } from '../sandbox/launch.js';
import type { Member } from './member.js';

/** The audit log's name for the check. */
export const CONFINE = 'ConfineModule';

export function watchNetwork({ triedNetwork }: Connection, record: (error: TrustError) => void): void {
  void triedNetwork?.then((has) => has && record(tried('to use the network, which it was not granted')));
}

/**
 * Has what a module tried in vain recorded: once a process for files and once for the network, in our own words.
 * The module goes on. Returns the function to call when it says that it was refused a file.
 */
export function watchViolations(
  { seat, connection }: Member,
  record: (error: TrustError) => void,
): () => void {
  watchNetwork(connection, record);
  let hasSaid = false;
  return () => {
    if (!seat.module || hasSaid)
      throw new TrustError('ProtocolViolation', 'only a module reports a violation, and only once');
    hasSaid = true;
    record(tried('to read or change a file that is not its own'));
  };
}

function tried(what: string): TrustError {
  return new TrustError('SandboxViolation', `it tried ${what}`);
}
