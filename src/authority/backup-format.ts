import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { type AeadKey, ivOf } from '../crypto/aead.js';
import { randomId } from '../crypto/random.js';
import type { Row, TableRow } from '../database/dump.js';
import { concat, toBase64url, utf8 } from '../encoding/bytes.js';
import { isObject, parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, TrustError } from '../errors.js';
import { isBackupHeader, isBackupManifest, isBackupRows } from '../generated/backup.js';
import type { BackupHeader, BackupManifest, BackupRows, BackupValue } from '../generated/types.js';
import { checkSize } from '../limits.js';
import type { Keyring } from './keyring.js';

// docs/backup.md gives the layout: a header line, then frames that are numbered by their IVs.

const TYPE = 'mpai-ptf/backup';
const VERSION = 1;
const LONGEST_HEADER = 4096;
const NEWLINE = 0x0a;
const LENGTH_BYTES = 4;
/** A frame is closed once it holds this much, so it can be larger by one row. */
const FULL_FRAME = 256 * 1024;
const LARGEST_FRAME = 64 * 1024 * 1024;
/** The key binds the header, and the IV the place. */
const NO_AAD = new Uint8Array(0);
const END = 'end';

/** Makes the bytes of one backup. */
export class BackupWriter {
  readonly id: string;
  readonly #header: Uint8Array;
  readonly #key: AeadKey;
  #frames = 0;

  private constructor(header: BackupHeader, keyring: Keyring) {
    this.id = header.ID;
    this.#header = utf8(`${JSON.stringify(header)}\n`);
    this.#key = keyOf(keyring, this.#header);
  }

  static async create(keyring: Keyring, passphrase: string): Promise<BackupWriter> {
    const locked = JSON.parse(await keyring.lock({ folder: undefined, passphrase }));
    return new BackupWriter({ Type: TYPE, Version: VERSION, ID: randomId(), Keyring: locked }, keyring);
  }

  async *write(manifest: BackupManifest, rows: AsyncIterable<TableRow>): AsyncGenerator<Uint8Array> {
    yield this.#header;
    yield this.#frame(manifest);
    for await (const batch of inBatches(rows)) yield this.#frame(batch);
    yield this.#frame(END);
  }

  #frame(content: BackupManifest | BackupRows | typeof END): Uint8Array {
    const text = utf8(JSON.stringify(content));
    // Half, which leaves room for what does not compress. No backup is written that could not be read.
    checkSize('a row', text.length, LARGEST_FRAME / 2);
    const sealed = this.#key.encrypt(ivOf(this.#frames++), NO_AAD, deflateRawSync(text, { level: 1 }));
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32BE(sealed.length);
    return concat([length, sealed]);
  }
}

/** A file or a pipe, read from where the last read ended. */
export interface ByteSource {
  read(buffer: Uint8Array, offset: number, length: number): Promise<{ bytesRead: number }>;
}

export interface OpenedBackup {
  readonly id: string;
  readonly keyring: Keyring;
  readonly manifest: BackupManifest;
  /** Each batch is genuine. That the backup is whole is known only once the last has come. */
  readonly batches: AsyncIterable<{ table: string; rows: Row[] }>;
}

/** Reads the file once, from its start. */
export async function openBackup(
  file: ByteSource,
  unlock: (locked: string) => Promise<Keyring>,
): Promise<OpenedBackup> {
  const line = await readLine(file);
  const header = readHeader(line);
  const keyring = await unlock(JSON.stringify(header.Keyring));
  const frames = readFrames(file, keyOf(keyring, line));
  const manifest = validate(isBackupManifest, (await frames.next()).value, 'DamagedBackup', 'the manifest');
  return { id: header.ID, keyring, manifest, batches: readBatches(frames) };
}

async function* inBatches(rows: AsyncIterable<TableRow>): AsyncGenerator<BackupRows> {
  let batch: BackupRows | undefined;
  let size = 0;
  for await (const { table, row } of rows) {
    if (batch && (batch.Table !== table || size >= FULL_FRAME)) {
      yield batch;
      [batch, size] = [undefined, 0];
    }
    batch ??= { Table: table, Columns: Object.keys(row), Rows: [] };
    const values = Object.values(row);
    batch.Rows.push(
      values.map((value) => (value instanceof Uint8Array ? { Bytes: toBase64url(value) } : value)),
    );
    for (const value of values) size += typeof value === 'number' || value === null ? 8 : value.length;
  }
  if (batch) yield batch;
}

async function* readBatches(frames: AsyncIterable<unknown>): OpenedBackup['batches'] {
  const decode = (value: BackupValue = null): Row[string] =>
    typeof value === 'object' && value !== null ? Buffer.from(value.Bytes, 'base64url') : value;
  for await (const frame of frames) {
    const { Table, Columns, Rows } = validate(isBackupRows, frame, 'DamagedBackup', 'a frame');
    yield {
      table: Table,
      rows: Rows.map((values) => Object.fromEntries(Columns.map((name, at) => [name, decode(values[at])]))),
    };
  }
}

async function* readFrames(file: ByteSource, key: AeadKey): AsyncGenerator<unknown, void> {
  for (let number = 0; ; number++) {
    const length = (await readExactly(file, LENGTH_BYTES)).readUInt32BE();
    const packed =
      length <= LARGEST_FRAME && key.decrypt(ivOf(number), NO_AAD, await readExactly(file, length));
    if (!packed) throw damaged(`has been altered, in frame ${number} or before it`);
    const content = JSON.parse(inflateRawSync(packed, { maxOutputLength: LARGEST_FRAME }).toString());
    if (content === END) break;
    yield content;
  }
  if ((await file.read(Buffer.alloc(1), 0, 1)).bytesRead > 0) throw damaged('goes on after its end');
}

function readHeader(line: Uint8Array): BackupHeader {
  let header: unknown;
  try {
    header = parseJson(line);
  } catch (error) {
    asRefusal(error);
  }
  if (!isObject(header) || header.Type !== TYPE) throw damaged('does not start as "ptf backup" writes one');
  if (typeof header.Version === 'number' && header.Version > VERSION)
    throw new TrustError(
      'UnsupportedFeature',
      `the backup has version ${header.Version}, from a newer release; this one reads up to ${VERSION}`,
    );
  return validate(isBackupHeader, header, 'DamagedBackup', "the backup's header");
}

/** Byte by byte, so that the file may be a pipe. */
async function readLine(file: ByteSource): Promise<Uint8Array> {
  const line = Buffer.alloc(LONGEST_HEADER);
  let length = 0;
  while (length < line.length && line[length - 1] !== NEWLINE && (await file.read(line, length, 1)).bytesRead)
    length++;
  return line.subarray(0, length);
}

async function readExactly(file: ByteSource, length: number): Promise<Buffer> {
  const bytes = Buffer.alloc(length);
  for (let filled = 0; filled < length; ) {
    const { bytesRead } = await file.read(bytes, filled, length - filled);
    if (bytesRead === 0) throw damaged('is cut short');
    filled += bytesRead;
  }
  return bytes;
}

/** The header holds a random ID and salt, so no two backups share a key. */
function keyOf(keyring: Keyring, header: Uint8Array): AeadKey {
  return keyring.derive('mpai-ptf/backup/1', toBase64url(header));
}

function damaged(problem: string): TrustError {
  return new TrustError('DamagedBackup', `the backup ${problem}`);
}
