import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { TrustError } from '../errors.js';

const SAMPLE_MS = 100;
/** Bounds the work of one sample. */
const MOST_THREADS = 1024;
/** Pages of files are left out: they are shared, and the kernel can take them back. */
const HELD = /^(?:RssAnon|RssShmem|VmSwap):\s*(\d+) kB/gm;

export function checkMemoryCanBeWatched(): void {
  if (!existsSync(`/proc/self/task/${process.pid}/children`))
    throw new TrustError(
      'SandboxUnavailable',
      "a limit on memory needs Linux's /proc, with lists of children",
    );
}

/** Calls `end` when a process and its descendants hold too much, or cannot be measured. Returns how to stop. */
export function watchMemory(root: number, mostBytes: number, end: (why: TrustError) => void): () => void {
  const timer = setInterval(() => {
    try {
      checkUse(root, mostBytes);
    } catch (cause) {
      end(cause instanceof TrustError ? cause : exceeded('its memory could not be measured', { cause }));
    }
  }, SAMPLE_MS);
  return () => clearInterval(timer);
}

function checkUse(root: number, mostBytes: number): void {
  const processes = new Set([String(root)]);
  let bytes = 0;
  let threads = 0;
  for (const pid of processes) {
    let held = 0;
    for (const thread of unlessGone(() => readdirSync(`/proc/${pid}/task`)) ?? []) {
      if (++threads > MOST_THREADS) throw exceeded(`it had more than ${MOST_THREADS} threads and processes`);
      const read = (file: string) =>
        unlessGone(() => readFileSync(`/proc/${pid}/task/${thread}/${file}`, 'latin1')) ?? '';
      // Threads share their memory, but one that has ended shows none.
      held ||= [...read('status').matchAll(HELD)].reduce((sum, [, size]) => sum + Number(size) * 1024, 0);
      for (const child of read('children').match(/\d+/g) ?? []) processes.add(child);
    }
    bytes += held;
  }
  if (bytes > mostBytes) throw exceeded(`it held ${bytes} bytes of memory, and may hold ${mostBytes}`);
}

function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT' || code === 'ESRCH') return undefined;
    throw error;
  }
}

function exceeded(why: string, options?: ErrorOptions): TrustError {
  return new TrustError('ResourceExceeded', `its process was ended because ${why}`, options);
}
