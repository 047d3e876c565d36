import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { nameFileError } from '../encoding/files.js';
import { TrustError } from '../errors.js';
import { fillFolder } from '../store/sink.js';
import type { Contents, Walk } from './contents.js';
import { pathInBundle } from './layout.js';
import { launchesOf, type Manifest } from './manifest.js';

/**
 * Fills an empty or new folder with read-only files, or leaves it empty. The archive's modes are not used,
 * since Windows writes none: programs, scripts and the manifest's commands are made executable.
 */
export async function unpack(
  walk: Walk,
  contents: Contents,
  manifest: Manifest,
  folder: string,
): Promise<void> {
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    if ((await readdir(folder)).length > 0)
      throw new TrustError('InvalidSetting', 'the folder to unpack into is not empty');
    await writeFiles(walk, contents, manifest, folder).catch(async (error: unknown) => {
      for (const name of await readdir(folder)) await rm(join(folder, name), { recursive: true });
      throw error;
    });
  } catch (error) {
    throw nameFileError(error);
  }
}

async function writeFiles(
  walk: Walk,
  { wrapper, files }: Contents,
  manifest: Manifest,
  folder: string,
): Promise<void> {
  const written = new Set(launchesOf(manifest).map(({ command }) => command));
  const commands = new Set([...written].map(pathInBundle));
  await fillFolder(folder, (create) =>
    walk((wrapped) => {
      const path = wrapped.slice(wrapper.length);
      return create(path, files.get(path)?.isProgram || commands.has(path));
    }),
  );
}
