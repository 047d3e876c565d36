import { printable, TrustError } from '../errors.js';

// What a module reports is the name of a return value, which cannot hold the PIN.

export const WRONG_PIN = 'the PIN is wrong';
const CAUSES = new Map([
  ['CKR_PIN_INCORRECT', WRONG_PIN],
  ['CKR_PIN_LEN_RANGE', WRONG_PIN],
  ['CKR_PIN_LOCKED', 'the PIN is locked'],
  ['CKR_KEY_HANDLE_INVALID', 'there is no such key'],
  ['CKR_OBJECT_HANDLE_INVALID', 'there is no such key'],
  ['CKR_MECHANISM_INVALID', 'the token lacks this algorithm'],
  ['CKR_CRYPTOKI_ALREADY_INITIALIZED', 'other code in this process is using the module'],
]);

export function attempt<T>(action: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    const reported = cause instanceof Error ? cause.message : String(cause);
    const problem = CAUSES.get(reported) ?? printable(reported);
    throw new TrustError('KeyStoreFailed', `cannot ${action}: ${problem}`, { cause });
  }
}

export function fail(problem: string): never {
  throw new TrustError('KeyStoreFailed', problem);
}
