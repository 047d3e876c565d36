import { readFile } from '../encoding/files.js';
import { decodeText } from '../encoding/text.js';
import { asRefusal, quote, type Reason, TrustError } from '../errors.js';

const LONGEST_LOGIN = 8192;
/** RFC 6750, section 2.1. A token has no colon, so it cannot be taken for a user and password. */
const TOKEN = /^[\w.~+/-]+=*$/;
const USER_AND_PASSWORD = /^[^:\p{Cc}]*:\P{Cc}*$/u;

export interface Login {
  /** The value of the HTTP header. */
  readonly authorization: string;
  /** Takes the secret out of what a source said, since one may repeat it. */
  conceal(text: string): string;
}

/** Reads a file of one line: `user:password`, or a bearer token. No refusal shows the file's name, which may be a secret given by mistake. */
export function readLogin(source: string, file: string, reason: Reason): Login {
  try {
    return parseLogin(decodeText(readFile(file, LONGEST_LOGIN)).trim());
  } catch (error) {
    throw new TrustError(
      reason,
      `the login file of the source ${quote(source)}: ${asRefusal(error).message}`,
    );
  }
}

function parseLogin(line: string): Login {
  if (TOKEN.test(line)) return loginOf('Bearer', line, line);
  if (!USER_AND_PASSWORD.test(line))
    throw new TrustError('InvalidSetting', 'it must hold one line: USER:PASSWORD, or a bearer token');
  const colon = line.indexOf(':');
  // Some services take a token as the user, with no password.
  const secret = line.slice(colon + 1) || line.slice(0, colon) || line;
  return loginOf('Basic', Buffer.from(line).toString('base64'), secret);
}

function loginOf(scheme: string, sent: string, secret: string): Login {
  return {
    authorization: `${scheme} ${sent}`,
    conceal: (text) => text.replaceAll(sent, '***').replaceAll(secret, '***'),
  };
}
