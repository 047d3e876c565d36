import { closeSync, openSync, readSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { SECOND } from '../encoding/time.js';

/** What the kernel counts when there is no route, no TCP listener or no UDP one. */
const FAILURES = /(?:OutNoRoutes|AttemptFails|NoPorts)$/;
const page = Buffer.alloc(16 * 1024);

/**
 * Reads the counters of a sandbox's own network from outside, where its module can neither hide nor reset them.
 * Resolves with true once they show a failed attempt, and with false if the sandbox has `ended` without one.
 * `info` is what bubblewrap writes for `--info-fd`.
 */
export async function watchNetwork(info: Readable, ended: Promise<unknown>): Promise<boolean> {
  const [, pid] = /"child-pid": (\d+)/.exec(await text(info).catch(() => '')) ?? [];
  // An open file keeps the counters, so the last look can come after the last process has gone.
  const files = pid ? ['snmp', 'snmp6'].flatMap((name) => openIfThere(`/proc/${pid}/net/${name}`)) : [];
  let tables: string[] = [];
  // The counters seldom change, and parsing those of a hundred modules each second would slow their messages.
  const hasTried = (): boolean => {
    const before = tables;
    tables = files.map(readTable);
    return tables.some((table, index) => table !== before[index] && showsFailure(table));
  };
  let timer: NodeJS.Timeout | undefined;
  try {
    const sawAttempt = await new Promise<boolean>((resolve) => {
      timer = setInterval(() => hasTried() && resolve(true), SECOND);
      ended.then(() => resolve(false));
    });
    return sawAttempt || hasTried();
  } finally {
    clearInterval(timer);
    for (const file of files) closeSync(file);
  }
}

/** The sandbox may have failed to start, and the kernel may lack IPv6. */
function openIfThere(path: string): number[] {
  try {
    return [openSync(path, 'r')];
  } catch {
    return [];
  }
}

function readTable(file: number): string {
  try {
    return page.toString('latin1', 0, readSync(file, page, 0, page.length, 0));
  } catch {
    // The sandbox holds whether or not it can be watched.
    return '';
  }
}

function showsFailure(table: string): boolean {
  return readCounters(table).some(([name = '', count]) => FAILURES.test(name) && Number(count) > 0);
}

/** `snmp` has a line of names above each line of counts, and `snmp6` one name and count on each line. */
function readCounters(table: string): (string | undefined)[][] {
  const lines = table.split('\n').map((line) => line.split(/\s+/));
  return lines.flatMap((words, row) =>
    words[0]?.endsWith(':') ? words.map((name, column) => [name, lines[row + 1]?.[column]]) : [words],
  );
}
