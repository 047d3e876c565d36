import { fromBase64 } from '../encoding/bytes.js';

/** Every whole PEM block with such a label, tidied. An environment variable may hold `\n` as two characters. */
export function pemBlocks(text: string, label: RegExp): string[] {
  // A block starts a line here even if a quote, a byte-order mark or the previous block's end precedes it.
  const lines = text
    .replaceAll('-----BEGIN', '\n-----BEGIN')
    .split(/\r\n?|\n|(?:\\r)?\\n/)
    .map((line) => line.trim().replace(/["']$/, ''));
  const blocks: string[] = [];
  let begin: number | undefined;
  for (const [index, line] of lines.entries()) {
    if (begin === undefined && line.startsWith('-----BEGIN') && label.test(line)) begin = index;
    if (begin !== undefined && line.startsWith('-----END')) {
      blocks.push(`${lines.slice(begin, index + 1).join('\n')}\n`);
      begin = undefined;
    }
  }
  return blocks;
}

/** The bytes in a block that `pemBlocks` gave. */
export function pemContent(block: string): Uint8Array | undefined {
  const body = /^-----BEGIN ([^-]+)-----\n([^-]*)-----END \1-----\n$/.exec(block)?.[2];
  return body === undefined ? undefined : fromBase64(body.replace(/\s/g, ''));
}
