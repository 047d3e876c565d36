import { TrustError } from '../errors.js';

type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

const EXACT_UTF8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** Decodes a file as people save one: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = detectEncoding(bytes);
  const text = decodeUtf8Or16(bytes, encoding);
  return text.startsWith('\uFEFF') ? text.slice(1) : text;
}

/** Decodes bytes that a program wrote: UTF-8 only, with every character kept. */
export function decodeUtf8(bytes: Uint8Array): string {
  return decodeUtf8Or16(bytes, 'utf-8');
}

export function detectEncoding(bytes: Uint8Array): Encoding {
  const first = bytes[0];
  const second = bytes[1];
  const third = bytes[2];
  const fourth = bytes[3];
  // Read as UTF-16 it would pass, with a NUL between all its characters.
  if (
    (first === 0 && second === 0 && (third || fourth)) ||
    ((second === 0 || second === 0xfe) && first && third === 0 && fourth === 0)
  ) {
    throw new TrustError('MalformedText', 'the text is in UTF-32; save it as UTF-8');
  }
  // Without a mark, UTF-16 shows in the zero half of a first character that is ASCII.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}

function decodeUtf8Or16(bytes: Uint8Array, encoding: Encoding): string {
  const decoder =
    encoding === 'utf-8' ? EXACT_UTF8 : new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
  try {
    return decoder.decode(bytes);
  } catch {
    const problem = `the text is not valid ${encoding.toUpperCase()} at byte ${firstBadByte(bytes, encoding)}`;
    throw new TrustError('MalformedText', `${problem}; if it is in a legacy code page, save it as UTF-8`);
  }
}

/** Counts from 1. Decodes in blocks up to the bad one, and then that one byte by byte. */
function firstBadByte(bytes: Uint8Array, encoding: Encoding): number {
  const decodedLength = (from: number, step: number): number => {
    const decoder = new TextDecoder(encoding, { fatal: true });
    let end = from;
    try {
      decoder.decode(bytes.subarray(0, from), { stream: true });
      for (; end + step < bytes.length; end += step) {
        decoder.decode(bytes.subarray(end, end + step), { stream: true });
      }
    } catch {
      // The step that starts at `end` holds the bad byte.
    }
    return end;
  };
  return decodedLength(decodedLength(0, 4096), 1) + 1;
}
