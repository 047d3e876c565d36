/** Ends a module's process and all that it started. Windows has no groups, and ends children with their parent. */
export function killGroup(leader: number): void {
  try {
    process.kill(-leader, 'SIGKILL');
  } catch {
    // Nobody is left in the group.
  }
}
