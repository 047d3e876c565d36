import { TrustError } from '../errors.js';
import type { Member } from './member.js';

/**
 * Has what a module tried in vain recorded: once a process for files and once for the network, in our own words.
 * The module goes on. Returns the function to call when it says that it was refused a file.
 */
export function watchViolations(
  { seat, connection }: Member,
  record: (error: TrustError) => void,
): () => void {
  const tried = (what: string): void => record(new TrustError('SandboxViolation', `it tried ${what}`));
  void connection.triedNetwork?.then((has) => has && tried('to use the network, which it was not granted'));
  let hasSaid = false;
  return () => {
    if (!seat.module || hasSaid)
      throw new TrustError('ProtocolViolation', 'only a module reports a violation, and only once');
    hasSaid = true;
    tried('to read or change a file that is not its own');
  };
}
