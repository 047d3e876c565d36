import { isUtf8 } from 'node:buffer';
import { constants } from 'node:fs';
import yauzl, { type Entry } from 'yauzl';
import type { EntryKind, Listener } from './sink.js';

export async function readZip(archive: Buffer, listener: Listener): Promise<void> {
  // Names are left undecoded so that they are judged in one place for all formats.
  const zip = await yauzl.fromBufferPromise(archive, { decodeStrings: false });
  for await (const entry of zip.eachEntry()) {
    const path = nameOf(entry);
    const sink = listener.entry(path, kindOf(entry, path));
    for await (const bytes of await zip.openReadStreamPromise(entry)) {
      listener.unpacked(bytes.length);
      sink?.write(bytes);
    }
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
