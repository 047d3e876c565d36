import { utf8Length } from '../encoding/bytes.js';
import { quote, TrustError } from '../errors.js';

const LONGEST_PATH = 900;
const LONGEST_NAME = 255;

/**
 * The one spelling of an entry's path: relative, with single slashes, in NFC. The top folder is ''.
 * @throws TrustError `UnsafeArchive` if it could land outside its folder.
 */
export function plainPath(written: string): string {
  const path = written.replaceAll('\\', '/').normalize('NFC');
  const names = path.split('/').filter((name) => name !== '' && name !== '.');
  if (path.startsWith('/') || names.some((name) => name === '..' || /^[A-Za-z]:/.test(name)))
    throw unsafe(written, 'would land outside its folder');
  if (/\p{Cc}/u.test(path)) throw unsafe(written, 'has a control character in its name');
  if (utf8Length(path) > LONGEST_PATH || names.some((name) => utf8Length(name) > LONGEST_NAME))
    throw unsafe(written, `has a path of over ${LONGEST_PATH} bytes, or a name of over ${LONGEST_NAME}`);
  return names.join('/');
}

/** What macOS adds to folders and archives. It is never packed, and never unpacked. */
export function isLitter(path: string): boolean {
  return path.split('/').some((name) => name === '__MACOSX' || name === '.DS_Store' || name.startsWith('._'));
}

export function unsafe(path: string, complaint: string): TrustError {
  return new TrustError('UnsafeArchive', `the entry ${quote(path)} ${complaint}`);
}

export function notAFile(path: string): TrustError {
  return unsafe(path, 'is a link or a special file; a package holds only files and folders');
}
