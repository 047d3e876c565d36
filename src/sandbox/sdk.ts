import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { TrustError } from '../errors.js';

/** The root of this package, whether this file runs from its source or from the build. */
export const PACKAGE_ROOT = fileURLToPath(new URL('../..', import.meta.url));
/** The program that runs a JavaScript module, from that root. */
export const BOOT = 'dist/aim/boot.js';

/** What src/aim imports, directly or through the layers before it. */
const LIBRARIES = ['@noble/hashes', '@scure/base', 'jose'];

interface SdkPart {
  /** Its path below a `node_modules` folder. */
  readonly name: string;
  readonly path: string;
}

let parts: readonly SdkPart[] | undefined;

/** All that the SDK reads in a module's process. Never a package's root, where a data folder may lie. */
export function sdkParts(): readonly SdkPart[] {
  parts ??= [
    ...['package.json', 'dist'].map((name) => ({ name: `mpai-ptf/${name}`, path: join(PACKAGE_ROOT, name) })),
    ...LIBRARIES.flatMap((name) => withDependencies(name, PACKAGE_ROOT)),
  ];
  return parts;
}

/** Where a package is installed, as the package in the folder `importer` finds it. */
export function findPackage(name: string, importer: string): string {
  const path = createRequire(join(realpathSync(importer), 'package.json'))
    .resolve.paths(name)
    ?.map((folder) => join(folder, name))
    .find((folder) => existsSync(folder));
  if (!path) throw new TrustError('SandboxUnavailable', `the package ${name} is not installed`);
  return path;
}

function withDependencies(name: string, importer: string): SdkPart[] {
  const path = findPackage(name, importer);
  const { dependencies = {} }: { dependencies?: object } = JSON.parse(
    readFileSync(join(path, 'package.json'), 'utf8'),
  );
  return [{ name, path }, ...Object.keys(dependencies).flatMap((next) => withDependencies(next, path))];
}
