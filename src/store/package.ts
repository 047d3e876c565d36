import { SHA256 } from '../crypto/algorithms.js';
import { createHasher } from '../crypto/hash.js';
import { toHex } from '../encoding/bytes.js';
import { quote, TrustError } from '../errors.js';
import type { PackageFile, PackageManifest, Publisher } from '../generated/types.js';
import { checkSize } from '../limits.js';
import { readArchive } from './archive.js';
import type { StoreLimits } from './limits.js';
import { MANIFEST_FILE, readManifest } from './manifest.js';
import { plainPath } from './paths.js';
import { checkPublisher } from './publishers.js';
import { collect, fillFolder, type Sink } from './sink.js';

/** An archive that holds exactly the files for which a trusted publisher signed. Only `verify` makes one. */
export class Package {
  readonly manifest: PackageManifest;
  readonly publisher: Publisher;
  readonly #archive: Buffer;
  readonly #limits: StoreLimits;
  /** By their paths in the archive. */
  readonly #files: ReadonlyMap<string, PackageFile>;

  private constructor(
    archive: Buffer,
    limits: StoreLimits,
    manifest: PackageManifest,
    publisher: Publisher,
    files: ReadonlyMap<string, PackageFile>,
  ) {
    this.manifest = manifest;
    this.publisher = publisher;
    this.#archive = archive;
    this.#limits = limits;
    this.#files = files;
  }

  /** Writes nothing to disk. The caller must not change `archive` afterwards. */
  static async verify(
    archive: Buffer,
    publishers: readonly Publisher[],
    limits: StoreLimits,
  ): Promise<Package> {
    const { hashes, manifestPath, manifestBytes } = await survey(archive, limits);
    const manifest = readManifest(manifestBytes, limits);
    const publisher = checkPublisher(manifest, publishers);
    const wrapper = manifestPath.slice(0, -MANIFEST_FILE.length);
    const files = new Map(manifest.Files.map((file) => [wrapper + plainPath(file.Path), file]));
    hashes.delete(manifestPath);
    checkHashes(files, hashes);
    return new Package(archive, limits, manifest, publisher, files);
  }

  async read(path: string): Promise<Uint8Array> {
    let content: Uint8Array | undefined;
    const keep = collect((bytes) => {
      content = bytes;
    });
    await this.#each((file) => (file.Path === path ? keep : undefined));
    if (!content) throw new TrustError('NotFound', `the package has no file ${quote(path)}`);
    return content;
  }

  /** Fills an empty folder. Names and modes are the manifest's, never the archive's. */
  unpack(folder: string): Promise<void> {
    return fillFolder(folder, (create) =>
      this.#each(({ Path, Executable }) => create(Path, Executable === true)),
    );
  }

  #each(visit: (file: PackageFile) => Sink | undefined): Promise<void> {
    return readArchive(this.#archive, this.#limits, (path) => {
      const file = this.#files.get(path);
      return file && visit(file);
    });
  }
}

/** Hashes every file, and keeps the manifest: the one at the top, or else in a wrapping folder. */
async function survey(
  archive: Buffer,
  limits: StoreLimits,
): Promise<{ hashes: Map<string, string>; manifestPath: string; manifestBytes: Uint8Array }> {
  const hashes = new Map<string, string>();
  let manifest: { manifestPath: string; manifestBytes: Uint8Array } | undefined;
  await readArchive(archive, limits, (path) => {
    const isManifest =
      path === MANIFEST_FILE || (!manifest && path.replace(/^[^/]+\//, '') === MANIFEST_FILE);
    const hasher = createHasher(SHA256);
    const chunks: Uint8Array[] = [];
    let size = 0;
    return {
      write(bytes) {
        hasher.update(bytes);
        if (!isManifest) return;
        size += bytes.length;
        checkSize(MANIFEST_FILE, size, limits.listBytes);
        chunks.push(bytes);
      },
      end() {
        hashes.set(path, toHex(hasher.digest()));
        if (isManifest) manifest = { manifestPath: path, manifestBytes: Buffer.concat(chunks) };
      },
    };
  });
  if (!manifest)
    throw new TrustError('MalformedPackage', `the archive has no ${MANIFEST_FILE}; make it with "ptf pack"`);
  return { hashes, ...manifest };
}

function checkHashes(listed: ReadonlyMap<string, PackageFile>, found: ReadonlyMap<string, string>): void {
  const refusal = (path: string, complaint: string): TrustError =>
    new TrustError('InvalidPackageHash', `the file ${quote(path)} ${complaint}`);
  for (const [path, { SHA256: signed }] of listed) {
    if (!found.has(path)) throw refusal(path, 'is in the manifest, but not in the archive');
    if (found.get(path) !== signed.toUpperCase()) throw refusal(path, 'is not the one that was signed');
  }
  for (const path of found.keys()) if (!listed.has(path)) throw refusal(path, 'is not in the manifest');
}
