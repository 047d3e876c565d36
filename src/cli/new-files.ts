import { closeSync, fsyncSync, lstatSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { randomUUID } from '../crypto/random.js';
import { onDisk } from '../encoding/files.js';
import { TrustError, within } from '../errors.js';

/** For before work that would be in vain. `createFile` never overwrites either way. */
export function checkAbsent(file: string): void {
  if (file === '-') throw new TrustError('InvalidSetting', 'this is never printed; name a new file');
  if (within(file, () => onDisk(() => lstatSync(file, { throwIfNoEntry: false }))))
    throw new TrustError('InvalidSetting', `${file} exists, and is never overwritten; name a new file`);
}

/** Writes a file that does not exist yet, or leaves nothing. */
export function createFile(file: string, content: string | Uint8Array, mode?: number): void {
  checkAbsent(file);
  within(file, () => onDisk(() => writeNew(file, content, mode)));
}

/** Whoever reads the file meanwhile gets the old content or the new, and never a part. */
export function replaceFile(file: string, content: string): void {
  const draft = `${file}.${randomUUID()}`;
  within(file, () =>
    onDisk(() => {
      if (lstatSync(file, { throwIfNoEntry: false })?.isFile() === false)
        throw new TrustError(
          'InvalidSetting',
          'only a plain file is replaced, and no link, folder or device',
        );
      writeNew(draft, content);
      try {
        renameSync(draft, file);
      } finally {
        rmSync(draft, { force: true });
      }
    }),
  );
}

function writeNew(file: string, content: string | Uint8Array, mode?: number): void {
  const descriptor = openSync(file, 'wx', mode);
  try {
    writeFileSync(descriptor, content);
    fsyncSync(descriptor);
  } catch (error) {
    rmSync(file, { force: true });
    throw error;
  } finally {
    closeSync(descriptor);
  }
}
