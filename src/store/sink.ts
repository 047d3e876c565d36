/** Takes the content of one file. */
export interface Sink {
  write(bytes: Uint8Array): void;
  end(): void;
}

export type EntryKind = 'file' | 'folder' | 'other';

/** What the reader of one format reports to. Either method throws to stop it. */
export interface Listener {
  entry(path: string, kind: EntryKind): Sink | undefined;
  /** Counts bytes as they really come out. */
  unpacked(bytes: number): void;
}

/** Keeps a file in memory. */
export function collect(done: (content: Buffer) => void): Sink {
  const chunks: Uint8Array[] = [];
  return { write: (bytes) => chunks.push(bytes), end: () => done(Buffer.concat(chunks)) };
}
