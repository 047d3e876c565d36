import type { ChildProcess } from 'node:child_process';

/** Windows has no groups. There a module has no children, and ends with the Controller's job object. */
export const HAS_GROUPS = process.platform !== 'win32';

/**
 * Leaves a shell in the group, and then becomes the command. Nothing is ever sent on descriptor 4, so
 * the shell's `read` returns when the Controller has died, however busy the module is.
 */
const GUARD =
  '{ read -r _ <&4; kill -s KILL 0; } >&- 2>&- 3>&- 5>&- 6>&- 7>&- 8>&- & unset PWD; exec "$@" 4<&-';

/** A command that dies with this process. It must lead a new group, and get a pipe as descriptor 4. */
export function guarded(command: readonly string[]): readonly string[] {
  return HAS_GROUPS ? ['/bin/sh', '-c', GUARD, 'ptf-guard', ...command] : command;
}

/** Under bubblewrap the group holds the sandbox's first process, which takes all the others along. */
export function killGroup(leader: ChildProcess): void {
  try {
    if (HAS_GROUPS && leader.pid) process.kill(-leader.pid, 'SIGKILL');
  } catch {
    // Nobody is left in the group.
  }
  leader.kill('SIGKILL');
}
