import { isDatabaseFailure } from '../database/failure.js';
import { TrustError } from '../errors.js';

const MOST_CAUSES = 3;

export interface Fault {
  readonly type: string;
  readonly code?: string;
  readonly message?: string;
  readonly stack?: readonly string[];
  readonly cause?: Fault;
}

/**
 * What may be logged of an error. The words of a refusal, the system or a database are kept. Any other's may
 * quote the data that it choked on, as those of JSON.parse do, so its type and stack must do.
 */
export function faultOf(error: unknown, causes = MOST_CAUSES): Fault {
  if (!(error instanceof Error)) return { type: typeof error };
  const { name, message, stack = '', cause, code, syscall }: NodeJS.ErrnoException = error;
  const isRefusal = error instanceof TrustError;
  const wordsAt = stack.indexOf(message);
  const frames = wordsAt < 0 ? [] : stack.slice(wordsAt + message.length).match(/(?<=^ {4}at ).*/gm);
  return {
    type: name,
    code: typeof code === 'string' ? code : undefined,
    message: isRefusal || syscall !== undefined || isDatabaseFailure(error) ? message : undefined,
    stack: isRefusal ? undefined : (frames ?? []),
    cause: cause === undefined || causes === 0 ? undefined : faultOf(cause, causes - 1),
  };
}
