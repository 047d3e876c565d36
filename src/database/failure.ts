import Sqlite from 'better-sqlite3';
import { TrustError } from '../errors.js';

// Neither class is a TrustError, so that no decision takes one for a refusal and goes on.

/** The transaction has changed nothing, and may succeed if it is run again. */
export class Conflict extends Error {
  /** It will not succeed beside other writers. */
  readonly needsToBeAlone: boolean;

  constructor(needsToBeAlone: boolean) {
    super('another writer was in the way');
    this.needsToBeAlone = needsToBeAlone;
  }
}

/** It keeps only the words and the code of the driver's error, whose other members can lead to the password. */
export class PostgresFailure extends Error {
  /** An SQLSTATE, or the name of a system error. */
  readonly code: string;
  /** It struck between the request to commit and the answer. */
  readonly inDoubt: boolean;

  constructor(error: unknown, inDoubt = false) {
    const { message, code = 'no answer' } = error as NodeJS.ErrnoException;
    super(message || code);
    this.code = code;
    this.inDoubt = inDoubt;
  }
}

export function isDatabaseFailure(error: unknown): boolean {
  return error instanceof Sqlite.SqliteError || error instanceof PostgresFailure;
}

/** Names a failure of the database: as `Unavailable` to any caller, or as `UnusableDataFolder` to the operator. Any other error stays as it is. */
export function nameDatabaseError(error: unknown, code: 'Unavailable' | 'UnusableDataFolder'): unknown {
  const named = (reason: typeof code, message: string): TrustError =>
    new TrustError(reason, message, { cause: error });
  if (error instanceof Sqlite.SqliteError || error instanceof Conflict)
    return named(code, `the database failed, and nothing was changed: ${error.message}`);
  if (!(error instanceof PostgresFailure)) return error;
  const outcome = error.inDoubt ? 'the change may or may not have been made' : 'nothing was changed';
  // The server's words name hosts and roles, which are not for strangers.
  const problem = code === 'Unavailable' ? error.code : error.message;
  return named('Unavailable', `the database is unavailable, and ${outcome}: ${problem}`);
}
