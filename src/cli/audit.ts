import { createReadStream } from 'node:fs';
import { TextDecoder } from 'node:util';
import { verifyAuditLog } from '../authority/audit-reader.js';
import { nameFileError } from '../encoding/files.js';
import { parseJson } from '../encoding/json.js';
import { detectEncoding } from '../encoding/text.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, placed, TrustError } from '../errors.js';
import { isAuditHeadList } from '../generated/api.js';
import type { AuditHead, AuditRecord } from '../generated/types.js';
import { checkSize, DEFAULT_LIMITS } from '../limits.js';
import { TraceChecker } from '../verify/trace.js';
import { readJsonArgument, setting, takeStandardInput } from './input.js';
import type { DataFlags } from './local-authority.js';
import { withCount } from './progress.js';
import { readAnchors } from './trust-files.js';

export interface AuditFlags extends DataFlags {
  readonly anchor?: string[];
  readonly head?: string;
}

export function checkLog(
  { data, database, anchor, head }: AuditFlags,
  each?: (record: AuditRecord) => void,
): Promise<AuditHead[]> {
  const saved =
    head === undefined
      ? undefined
      : setting('--head', () =>
          validate(isAuditHeadList, readJsonArgument(head, DEFAULT_LIMITS), 'MalformedObject', 'the head'),
        );
  const trusted = { anchors: anchor && readAnchors(anchor), savedHeads: saved?.heads };
  return withCount('checking the audit log', 'records', (count) =>
    verifyAuditLog(
      { data, database },
      {
        ...trusted,
        each(record) {
          count();
          each?.(record);
        },
      },
    ),
  );
}

/** Returns the number of records. */
export async function checkTrace(file: string, { anchor }: AuditFlags): Promise<number> {
  if (!anchor) throw new TrustError('InvalidSetting', '--trace needs --anchor FILE');
  const checker = new TraceChecker(readAnchors(anchor));
  if (file === '-') takeStandardInput();
  await withCount('checking the trace', 'records', async (count) => {
    for await (const line of linesOf(file)) {
      if (line.trim() === '') continue;
      checker.add(() => parseJson(line));
      count();
    }
  });
  if (checker.complete) return checker.records;
  throw new TrustError(
    'BrokenAuditChain',
    `the trace is sound for ${checker.records} records, but lacks the record that closes an export: it may have been cut short`,
  );
}

async function* linesOf(file: string): AsyncGenerator<string> {
  let rest = '';
  try {
    for await (const text of textOf(file === '-' ? process.stdin : createReadStream(file))) {
      const lines = `${rest}${text}`.split('\n');
      rest = lines.pop() ?? '';
      checkSize('a line', rest.length, DEFAULT_LIMITS.objectBytes);
      yield* lines;
    }
  } catch (error) {
    throw placed(file, asRefusal(nameFileError(error)));
  }
  yield rest;
}

/** Some shells save a command's output as UTF-16, or with a byte-order mark. */
async function* textOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  const decode = (chunk?: Uint8Array): string => {
    decoder ??= new TextDecoder(chunk && detectEncoding(chunk), { fatal: true });
    try {
      return decoder.decode(chunk, { stream: chunk !== undefined });
    } catch {
      throw new TrustError(
        'MalformedText',
        `the text is cut short, or is not valid ${decoder.encoding.toUpperCase()}`,
      );
    }
  };
  for await (const chunk of chunks) yield decode(chunk);
  yield decode();
}
