import { TrustError } from '../errors.js';

/** A bundle, taken apart. Nothing in it has been verified. */
interface BundleParts {
  /** The archive alone, fit for a zip reader. */
  readonly zip: Buffer;
  readonly signature?: {
    /** Detached CMS SignedData. */
    readonly der: Buffer;
    /** What it may be over. These differ from each other only in the stated length of the zip's comment. */
    readonly contents: readonly Buffer[];
  };
}

const MARKERS = ['MCPB', 'DXT'].map((tool) => ({ header: `${tool}_SIG_V1`, footer: `${tool}_SIG_END` }));
const LONGEST_BLOCK = 0xffff;
const MOST_BLOCKS = 4;
/** The zip's end-of-central-directory record, whose last two bytes are the length of its comment. */
const END = { magic: 'PK\x05\x06', bytes: 22, longestComment: 0xffff } as const;

/**
 * Parts a bundle's zip from the signature blocks after it: each is a header, a 32-bit length, DER, any zeros
 * and a footer. Signing twice stacks two blocks; the last covers the others, and only it counts.
 * @throws TrustError `InvalidSignature` if there are traces of a block, but no sound one.
 */
export function splitBundle(file: Buffer): BundleParts {
  const last = blockBefore(file, file.length);
  let zipEnd = file.length;
  for (let block = last, count = 1; block; block = blockBefore(file, zipEnd), count++) {
    if (count > MOST_BLOCKS) refuse(`is stacked more than ${MOST_BLOCKS} high`);
    zipEnd = block.start;
  }
  const record = lastIndexOf(file, END.magic, zipEnd - END.bytes, END.longestComment);
  if (!last) {
    // A zip's comment may cover the block, and then a damaged footer would pass for no signature.
    if (record >= 0 && MARKERS.some(({ header }) => file.includes(header, record)))
      refuse('does not end the file');
    return { zip: file };
  }
  if (record < 0) refuse('does not follow a zip');
  // The block is not signed, and a reader of the whole file would take the last such record for the zip's.
  if (file.includes(END.magic, record + 1, 'latin1')) refuse('holds the end of a second zip');

  const lengthAt = record + END.bytes - 2;
  const withCommentLength = (end: number, length: number): Buffer => {
    if (file.readUInt16LE(lengthAt) === length) return file.subarray(0, end);
    const copy = Buffer.from(file.subarray(0, end));
    copy.writeUInt16LE(length, lengthAt);
    return copy;
  };
  // Some signers add the size of the block to that length after signing.
  const lengthBefore = file.readUInt16LE(lengthAt) - (file.length - last.start);
  const contents = [file.subarray(0, last.start)];
  if (lengthBefore >= 0) contents.push(withCommentLength(last.start, lengthBefore));
  return { zip: withCommentLength(zipEnd, zipEnd - lengthAt - 2), signature: { der: last.der, contents } };
}

function blockBefore(file: Buffer, end: number): { start: number; der: Buffer } | undefined {
  const marker = MARKERS.find(({ footer }) => file.toString('latin1', end - footer.length, end) === footer);
  if (!marker) return undefined;
  const { header, footer } = marker;
  const footerAt = end - footer.length;
  const earliest = Math.max(0, end - LONGEST_BLOCK);
  let paddingAt = footerAt;
  while (paddingAt > earliest && file[paddingAt - 1] === 0) paddingAt--;
  // A certificate may hold the header's text, so the header is the last one whose length fits.
  for (let start = footerAt - header.length - 3; ; ) {
    start = lastIndexOf(file, header, start - 1, start - 1 - earliest);
    if (start < 0) refuse(`has no header with a fitting length in its last ${LONGEST_BLOCK} bytes`);
    const derAt = start + header.length + 4;
    const derEnd = derAt + file.readUInt32LE(derAt - 4);
    if (derEnd >= paddingAt && derEnd <= footerAt) return { start, der: file.subarray(derAt, derEnd) };
  }
}

/** The last place of `text` that is at `latest` or up to `reach` bytes before it; otherwise -1. */
function lastIndexOf(file: Buffer, text: string, latest: number, reach: number): number {
  if (latest < 0) return -1;
  const from = Math.max(0, latest - reach);
  const found = file.subarray(from, latest + text.length).lastIndexOf(text, undefined, 'latin1');
  return found < 0 ? -1 : from + found;
}

function refuse(complaint: string): never {
  throw new TrustError('InvalidSignature', `the signature block ${complaint}`);
}
