import { type Dirent, readdirSync, statSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { onDisk, readFile } from '../encoding/files.js';
import { asRefusal, printable, TrustError, within } from '../errors.js';
import type { Limits } from '../limits.js';
import { type Aim, isComposite, readAim } from './aim.js';
import { refuse } from './findings.js';
import { isCutShort, resemblesMetadata } from './recognise.js';

const MOST_ENTRIES = 100_000;
const MOST_JSON_FILES = 4096;

/** The AIM Metadata in a folder and below. */
export interface Catalogue {
  readonly aims: readonly Aim[];
  /** AIM Metadata that could not be read. */
  readonly broken: readonly Unread[];
  /** What could not be read, and may or may not be AIM Metadata. */
  readonly skipped: readonly Unread[];
}

export interface Unread {
  readonly file: string;
  /** Its message starts with the file's name. */
  readonly error: TrustError;
  /** It is empty, or does not end as JSON does. */
  readonly isCutShort?: boolean;
}

export function isFolder(path: string): boolean {
  return within(printable(path), () => onDisk(() => statSync(path).isDirectory()));
}

/** Reads a file that must be AIM Metadata, unless its `bytes` are given. */
export function readAimFile(path: string, limits: Limits, bytes?: Uint8Array): Aim {
  const file = normalize(path);
  return within(printable(file), () => {
    const read = readAim(file, bytes ?? readFile(file, limits.objectBytes), limits);
    return (
      read ?? refuse('it is not AIM Metadata, which has an "Identifier", and "Ports" or "ExternalPorts"')
    );
  });
}

/** The same and, if it is a composite, the folder around it. */
export function readWithCatalogue(
  path: string,
  limits: Limits,
  bytes?: Uint8Array,
): { aim: Aim; catalogue: Catalogue } {
  const aim = readAimFile(path, limits, bytes);
  const catalogue = isComposite(aim)
    ? readCatalogue(dirname(aim.file), limits)
    : { aims: [], broken: [], skipped: [] };
  return { aim, catalogue };
}

export function readCatalogue(folder: string, limits: Limits): Catalogue {
  const aims: Aim[] = [];
  const broken: Unread[] = [];
  const skipped: Unread[] = [];
  for (const file of within(printable(folder), () => jsonFiles(folder, skipped))) {
    const bytes = orRecord(file, skipped, () => readFile(file, limits.objectBytes));
    if (!bytes) continue;
    const aim = orRecord(
      file,
      resemblesMetadata(bytes) ? broken : skipped,
      () => readAim(file, bytes, limits),
      bytes,
    );
    if (aim) aims.push(aim);
  }
  return { aims, broken, skipped };
}

/** Links are not followed, so the search never leaves the folder, and it opens only regular files. */
function jsonFiles(root: string, skipped: Unread[]): string[] {
  const files: string[] = [];
  const pending = entriesOf(root);
  for (const { path, entry } of pending) {
    if (entry.isSymbolicLink()) orRecord(path, skipped, () => refuse('it is a link, which is not followed'));
    else if (entry.isFile() && /\.json$/i.test(entry.name)) files.push(path);
    else if (entry.isDirectory())
      for (const inner of orRecord(path, skipped, () => entriesOf(path)) ?? []) pending.push(inner);
    checkCount(pending.length, MOST_ENTRIES, 'entries');
    checkCount(files.length, MOST_JSON_FILES, 'JSON files');
  }
  return files.sort();
}

function entriesOf(folder: string): { path: string; entry: Dirent }[] {
  return onDisk(() => readdirSync(folder, { withFileTypes: true }))
    .filter(({ name }) => !name.startsWith('.') && name !== 'node_modules')
    .map((entry) => ({ path: join(folder, entry.name), entry }));
}

function checkCount(count: number, limit: number, what: string): void {
  if (count <= limit) return;
  throw new TrustError(
    'LimitExceeded',
    `the folder holds more than the limit of ${limit} ${what}; keep the workflow in a folder of its own`,
  );
}

function orRecord<T>(file: string, unread: Unread[], work: () => T, bytes?: Uint8Array): T | undefined {
  try {
    return within(printable(file), work);
  } catch (error) {
    unread.push({ file, error: asRefusal(error), isCutShort: bytes && isCutShort(bytes) });
    return undefined;
  }
}
