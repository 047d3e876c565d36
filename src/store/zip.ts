import { isUtf8 } from 'node:buffer';
import { constants } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import yauzl, { type Entry } from 'yauzl';
import { quote } from '../errors.js';
import type { EntryKind, Listener } from './sink.js';

export async function readZip(archive: Buffer, listener: Listener): Promise<void> {
  // Names are left undecoded so that they are judged in one place for all formats.
  const zip = await yauzl.fromBufferPromise(archive, { decodeStrings: false });
  listener.announced({ entries: zip.entryCount });
  for await (const entry of zip.eachEntry()) {
    const path = nameOf(entry);
    const sink = listener.entry(path, kindOf(entry, path));
    listener.announced({ bytes: entry.uncompressedSize });
    if (entry.isEncrypted()) throw new Error(`the entry ${quote(path)} needs a password; zip it without one`);
    if (!entry.canDecodeFileData())
      throw new Error(`the entry ${quote(path)} is not compressed with Deflate; zip it with that method`);
    let crc = 0;
    for await (const bytes of await zip.openReadStreamPromise(entry)) {
      listener.unpacked(bytes.length);
      crc = crc32(bytes, crc);
      sink?.write(bytes);
      // An uncompressed entry would otherwise hold the thread to its end.
      await setImmediate();
    }
    if (crc !== entry.crc32) throw new Error(`the entry ${quote(path)} is damaged: its CRC is wrong`);
    sink?.end();
  }
}

/** Many programs write UTF-8 without setting the flag for it. */
function nameOf({ fileNameRaw, generalPurposeBitFlag, extraFields }: Entry): string {
  if (isUtf8(fileNameRaw)) return fileNameRaw.toString();
  return yauzl.getFileNameLowLevel(generalPurposeBitFlag, fileNameRaw, extraFields, true);
}

function kindOf({ externalFileAttributes }: Entry, path: string): EntryKind {
  const type = (externalFileAttributes >>> 16) & constants.S_IFMT;
  if (![0, constants.S_IFREG, constants.S_IFDIR].includes(type)) return 'other';
  return type === constants.S_IFDIR || /[/\\]$/.test(path) ? 'folder' : 'file';
}
