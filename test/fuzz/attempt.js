import assert from 'node:assert/strict';
import { asRefusal, printable } from '../../src/errors.js';

/** Gives `{ value }` or `{ refusal }`. Any other error is a finding, as is a message unfit for a terminal. */
export function attempt(work) {
  try {
    const value = work();
    return value instanceof Promise ? value.then((value) => ({ value }), refused) : { value };
  } catch (error) {
    return refused(error);
  }
}

function refused(error) {
  const refusal = asRefusal(error);
  assert.equal(refusal.message, printable(refusal.message));
  return { refusal };
}

/** `assert.ok` would quote the wrong line of a file that vitest has transformed. */
export function holds(condition) {
  assert.equal(condition, true);
}
