import { copyFile, mkdir, readdir, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join, relative } from 'node:path';
import { create } from 'tar';
import type { Signer } from '../crypto/keys.js';
import { utf8 } from '../encoding/bytes.js';
import { nameFileError } from '../encoding/files.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, placed, printable } from '../errors.js';
import { isPackageName, isPackageVersion } from '../generated/store.js';
import type { PackageFile, PackageManifest } from '../generated/types.js';
import { withDefaults } from '../limits.js';
import { signStatement } from '../objects/statement.js';
import { hashFile, listFolder } from '../sandbox/folder.js';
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
    const files = await copyFiles(folder, copy, limits).catch((error: unknown) => {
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
        Files: files,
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

async function copyFiles(from: string, to: string, { archiveEntries }: StoreLimits): Promise<PackageFile[]> {
  const isLeftOut = (path: string): boolean =>
    basename(path) === '.git' || path === MANIFEST_FILE || isLitter(path);
  const files: PackageFile[] = [];
  for (const { path, entry } of await listFolder(from, archiveEntries, isLeftOut)) {
    if (!entry.isFile()) throw notAFile(path);
    const copy = join(to, path);
    await mkdir(dirname(copy), { recursive: true });
    await copyFile(join(from, path), copy);
    files.push({
      Path: path,
      SHA256: await hashFile(copy),
      Executable: ((await stat(copy)).mode & 0o100) !== 0,
    });
  }
  return files;
}
