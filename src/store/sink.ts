import { closeSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Takes the content of one file. */
export interface Sink {
  write(bytes: Uint8Array): void;
  end(): void;
}

export type EntryKind = 'file' | 'folder' | 'other';

/** What the reader of one format reports to. Any method throws to stop it. */
export interface Listener {
  /** What the archive says that it holds, at least. It may lie, so this can only bring a refusal forward. */
  announced(least: { readonly entries?: number; readonly bytes?: number }): void;
  entry(path: string, kind: EntryKind): Sink | undefined;
  /** Counts bytes as they really come out. */
  unpacked(bytes: number): void;
}

/** Keeps a file in memory. */
export function collect(done: (content: Buffer) => void): Sink {
  const chunks: Uint8Array[] = [];
  return { write: (bytes) => chunks.push(bytes), end: () => done(Buffer.concat(chunks)) };
}

/** Gives `fill` the means to make new, read-only files in a folder, at paths that it has checked. None stays open. */
export async function fillFolder(
  folder: string,
  fill: (create: (path: string, isExecutable: boolean) => Sink) => Promise<void>,
): Promise<void> {
  const open = new Set<number>();
  try {
    await fill((path, isExecutable) => {
      const file = join(folder, path);
      mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      const descriptor = openSync(file, 'wx', isExecutable ? 0o500 : 0o400);
      open.add(descriptor);
      return {
        write: (bytes) => writeFileSync(descriptor, bytes),
        end: () => open.delete(descriptor) && closeSync(descriptor),
      };
    });
  } finally {
    for (const descriptor of open) closeSync(descriptor);
  }
}
