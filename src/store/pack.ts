import { createReadStream } from 'node:fs';
import { copyFile, mkdir, readdir, stat, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { create } from 'tar';
import { SHA256 } from '../crypto/algorithms.js';
import { createHasher } from '../crypto/hash.js';
import type { Signer } from '../crypto/keys.js';
import { toHex, utf8 } from '../encoding/bytes.js';
import { byCodePoint } from '../encoding/canonical.js';
import { nameFileError } from '../encoding/files.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, placed, printable } from '../errors.js';
import { isPackageName, isPackageVersion } from '../generated/store.js';
import type { PackageFile, PackageManifest } from '../generated/types.js';
import { withDefaults } from '../limits.js';
import { signStatement } from '../objects/statement.js';
import { readArchive } from './archive.js';
import { DEFAULT_STORE_LIMITS, type StoreLimits } from './limits.js';
import { MANIFEST_FILE, readManifest } from './manifest.js';
import { isLitter, notAFile } from './paths.js';
import { withScratch } from './scratch.js';
import { loadPackaged } from './workflow.js';

export interface PackOptions {
  /** The workflow's name by default. */
  readonly name?: string;
  /** 1.0.0 by default. */
  readonly version?: string;
  readonly limits?: Partial<StoreLimits>;
}

export interface Packed {
  /** A tar.gz. */
  readonly archive: Uint8Array;
  readonly manifest: PackageManifest;
  /** The manifest as the archive holds it. */
  readonly manifestBytes: Uint8Array;
  /** The fallbacks that were taken in reading the metadata. */
  readonly warnings: readonly string[];
}

/** Signs and archives a folder that holds one workflow. It works on a copy, so that what is signed is what is archived. */
export async function pack(folder: string, signer: Signer, options: PackOptions = {}): Promise<Packed> {
  const limits = withDefaults(DEFAULT_STORE_LIMITS, options.limits);
  return withScratch(async (copy) => {
    const files = await copyFiles(folder, copy).catch((error: unknown) => {
      throw placed(printable(folder), asRefusal(nameFileError(error)));
    });
    const workflow = loadPackaged(copy, undefined, limits);
    const { name = workflow.name, version = '1.0.0' } = options;
    const manifest = signStatement<PackageManifest>(
      { id: signer.publicKey.fingerprint, signer },
      {
        Type: 'mpai-ptf/package-manifest',
        Name: validate(isPackageName, name, 'InvalidSetting', 'the name of the package'),
        PackageVersion: validate(isPackageVersion, version, 'InvalidSetting', 'the version of the package'),
        Workflow: relative(copy, workflow.file),
        Files: files.sort((a, b) => byCodePoint(a.Path, b.Path)),
      },
    );
    const manifestBytes = utf8(`${JSON.stringify(manifest, null, 2)}\n`);
    await writeFile(join(copy, MANIFEST_FILE), manifestBytes);
    const archive = await archiveOf(copy);
    // What a Store would refuse is better refused here.
    readManifest(manifestBytes, limits);
    await readArchive(archive, limits, () => undefined);
    return { archive, manifest, manifestBytes, warnings: workflow.warnings };
  });
}

async function archiveOf(cwd: string): Promise<Buffer> {
  // To tar, a leading @ would mean the contents of another archive.
  const entries = (await readdir(cwd)).map((name) => `./${name}`);
  return create({ cwd, gzip: true, portable: true, noMtime: true, strict: true }, entries).concat();
}

async function copyFiles(from: string, to: string): Promise<PackageFile[]> {
  const files: PackageFile[] = [];
  const folders = [''];
  for (const folder of folders) {
    for (const entry of await readdir(join(from, folder), { withFileTypes: true })) {
      const path = folder + entry.name;
      if (entry.name === '.git' || path === MANIFEST_FILE || isLitter(path)) continue;
      if (entry.isDirectory()) folders.push(`${path}/`);
      else if (entry.isFile())
        files.push({ Path: path, ...(await copyOne(join(from, path), join(to, path))) });
      else throw notAFile(path);
    }
  }
  return files;
}

async function copyOne(from: string, to: string): Promise<Omit<PackageFile, 'Path'>> {
  await mkdir(dirname(to), { recursive: true });
  await copyFile(from, to);
  const hasher = createHasher(SHA256);
  for await (const bytes of createReadStream(to)) hasher.update(bytes);
  return { SHA256: toHex(hasher.digest()), Executable: ((await stat(to)).mode & 0o100) !== 0 };
}
