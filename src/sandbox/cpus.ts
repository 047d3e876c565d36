import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { TrustError } from '../errors.js';
import { findTool } from './paths.js';

let handedOut = 0;

/** A command that runs on at most `count` CPUs. They are given in turn, so that modules spread out. */
export function pinned(command: readonly string[], count: number | undefined): readonly string[] {
  if (count === undefined || count >= availableParallelism()) return command;
  const taskset = findTool('taskset');
  if (!taskset) throw new TrustError('SandboxUnavailable', 'a limit on CPUs needs Linux and its taskset');
  const own = ownCpus();
  const chosen = Array.from({ length: count }, () => own[handedOut++ % own.length]);
  return [taskset, '--cpu-list', chosen.join(','), ...command];
}

/** The kernel lists them as in `0-3,8`. */
function ownCpus(): number[] {
  const [, list = ''] = /^Cpus_allowed_list:\s*(\S+)/m.exec(readFileSync('/proc/self/status', 'utf8')) ?? [];
  return list.split(',').flatMap((range) => {
    const [first = 0, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}
