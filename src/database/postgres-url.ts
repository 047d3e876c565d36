import { TrustError } from '../errors.js';

/** The URL may hold a password, so no message shows any of it. */
export function checkDatabaseUrl(text: string): void {
  if (!/^postgres(ql)?:\/\//.test(text))
    throw new TrustError('InvalidSetting', 'the database URL must start with postgres://');
  // With a bare / ? or # in it, pieces of the password would be taken for a port and a database, and be shown.
  if (/^\w+:\/\/[^/?#]*[/?#].*@/s.test(text) || !URL.canParse(text.replace('@/', '@localhost/'))) {
    throw new TrustError(
      'InvalidSetting',
      'the database URL must have the form postgres://user:password@host:port/name; percent-encode any / ? # @ or % within a part',
    );
  }
}
