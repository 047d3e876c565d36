import { printable } from '../errors.js';
import { isTerminal, showStatus } from './output.js';

const REDRAW_MS = 100;

/**
 * Shows `label` and the time spent while `work` runs, if standard error is a terminal, and erases it afterwards.
 * `work` may tell how far it is, such as "1200 records", as often as it likes.
 */
export async function withProgress<T>(
  label: string,
  work: (tell: (done: string) => void) => Promise<T>,
): Promise<T> {
  if (!isTerminal(process.stderr)) return work(() => {});
  const start = performance.now();
  let drawn = start;
  let done = '';
  const draw = (): void => {
    drawn = performance.now();
    const seconds = Math.floor((drawn - start) / 1000);
    showStatus(printable([`${label}…`, done, seconds > 0 && `${seconds} s`].filter(Boolean).join('  ')));
  };
  const timer = setInterval(draw, REDRAW_MS).unref();
  draw();
  try {
    return await work((text) => {
      const isFirst = done === '';
      done = text;
      // Work that never waits gives the timer no turn.
      if (isFirst || performance.now() - drawn >= REDRAW_MS) draw();
    });
  } finally {
    clearInterval(timer);
    showStatus('');
  }
}

/** The same for work that calls `count` for each of its `things`. */
export function withCount<T>(
  label: string,
  things: string,
  work: (count: () => void) => Promise<T>,
): Promise<T> {
  let counted = 0;
  return withProgress(label, (tell) => work(() => tell(`${things}: ${++counted}`)));
}
