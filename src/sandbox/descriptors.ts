import { existsSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { devNull } from 'node:os';
import type { Duplex } from 'node:stream';

const TABLE = '/proc/self/fdinfo';
const CLOSE_ON_EXEC = 0o2000000;

export type Descriptor = 'ignore' | 'pipe' | number | Duplex;

let covers: readonly Descriptor[] | undefined;

/**
 * A child's `stdio`, with the null device in place of each further descriptor that it would inherit. Node withholds
 * those that it opened, but not all that this process was started with, and bubblewrap passes on whatever it gets.
 */
export function onlyThese(stdio: readonly Descriptor[]): Descriptor[] {
  covers ??= coverInheritable();
  return [...stdio, ...covers.slice(stdio.length)];
}

function coverInheritable(): Descriptor[] {
  const inheritable = new Set(
    (existsSync(TABLE) ? readdirSync(TABLE) : []).filter(isInheritable).map(Number),
  );
  if (inheritable.size === 0) return [];
  const nothing = openSync(devNull, 'r');
  return Array.from({ length: Math.max(...inheritable) + 1 }, (_, at) =>
    inheritable.has(at) ? nothing : 'ignore',
  );
}

function isInheritable(descriptor: string): boolean {
  try {
    const [, flags = '0'] = /^flags:\s*(\d+)/m.exec(readFileSync(`${TABLE}/${descriptor}`, 'latin1')) ?? [];
    return (Number.parseInt(flags, 8) & CLOSE_ON_EXEC) === 0;
  } catch (error) {
    // One that has been closed since, such as that of the listing itself. In any other doubt it is covered.
    return (error as NodeJS.ErrnoException).code !== 'ENOENT';
  }
}
