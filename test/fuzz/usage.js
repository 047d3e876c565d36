import { readFileSync } from 'node:fs';

/** Linux's count of a process's peak resident memory, and of all that it has read from files and sockets. */
export function usageOf(pid) {
  const figure = (file, name) =>
    Number(new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(readFileSync(`/proc/${pid}/${file}`, 'latin1'))[1]);
  return { peakBytes: figure('status', 'VmHWM') * 1024, readBytes: figure('io', 'rchar') };
}
