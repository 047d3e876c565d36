import { writeFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { sha256Hex } from '../crypto/hash.js';
import { onDisk } from '../encoding/files.js';
import { quote, TrustError, within } from '../errors.js';
import { MANIFEST_FILE } from '../store/manifest.js';
import { pack } from '../store/pack.js';
import { readKeyBytes, readPrivateKey } from './key-files.js';
import { binaryOutput, report, warn } from './output.js';
import { withProgress } from './progress.js';
import { type StoreFlags, storeOptionsOf } from './store-options.js';

export interface PackFlags extends StoreFlags {
  readonly key: string;
  readonly name?: string;
  readonly version?: string;
  readonly out?: string;
  readonly manifestOnly?: boolean;
  readonly json?: boolean;
}

export async function packFolder(folder: string, flags: PackFlags): Promise<void> {
  const { key, out, manifestOnly, json } = flags;
  if (manifestOnly && out !== undefined)
    throw new TrustError('InvalidSetting', '--manifest-only writes into the folder, and takes no --out');
  const stream = out === '-' ? binaryOutput(flags) : undefined;
  const keyBytes = readKeyBytes('--key', key);
  const keyHash = sha256Hex(keyBytes);
  const { signer } = await readPrivateKey({ key }, keyBytes);
  const { archive, manifest, manifestBytes, warnings } = await withProgress(`packing ${folder}`, () =>
    pack(folder, signer, { ...flags, ...storeOptionsOf(flags) }),
  );
  for (const warning of warnings) warn(`warning: ${warning}`);
  const { Name: name, PackageVersion: version, Files, KeyID: fingerprint } = manifest;

  const leak = Files.find(({ SHA256 }) => SHA256 === keyHash);
  if (leak)
    throw new TrustError(
      'InvalidSetting',
      `${quote(leak.Path)} is the private key; keep it outside the folder`,
    );
  const file = manifestOnly ? join(folder, MANIFEST_FILE) : (out ?? `${name}-${version}.tar.gz`);
  if (stream) return void stream.write(archive);
  if (!manifestOnly && relative(folder, file).split(sep)[0] !== '..')
    throw new TrustError(
      'InvalidSetting',
      'the archive would become part of the next one; give an --out outside the folder',
    );
  within(file, () => onDisk(() => writeFileSync(file, manifestOnly ? manifestBytes : archive)));
  report(json, { file, name, version, files: Files.length, fingerprint }, [
    `${file}  ${name}@${version}  ${Files.length} files  key ${fingerprint}`,
  ]);
}
