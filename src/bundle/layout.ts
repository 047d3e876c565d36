import { TrustError } from '../errors.js';
import { plainPath } from '../store/paths.js';
import { launchTexts, type Manifest } from './manifest.js';

const DEPENDENCY = /(?:^|\/)(?:node_modules|site-packages|\.?venv|deps|vendor)\//;
const CODE =
  /\.(?:[cm]?[jt]s|[jt]sx|py[cw]?|pth|sh|bash|ps1|bat|cmd|rb|pl|php|jar|wasm|node|so|dylib|dll|exe)$/i;
/** A script's first line, ELF, Mach-O, and Mach-O for several processors. */
const PROGRAM = ['2321', '7f454c46', 'cffaedfe', 'cafebabe'];

export function isDependency(path: string): boolean {
  return DEPENDENCY.test(path);
}

export function isCodeName(path: string): boolean {
  return CODE.test(path);
}

/** Whether the system could execute a file that starts with these bytes. */
export function isProgram(start: Uint8Array): boolean {
  const hex = Buffer.from(start.subarray(0, 4)).toString('hex');
  return PROGRAM.some((magic) => hex.startsWith(magic));
}

/** The path in the bundle that a manifest's text would mean. Undefined if it points outside. */
export function pathInBundle(written: string): string | undefined {
  try {
    return plainPath(written.replace(/\$\{(?:\/|pathSeparator)\}/g, '/').replace(/^\$\{__dirname\}/, '.'));
  } catch (error) {
    if (error instanceof TrustError) return undefined;
    throw error;
  }
}

/** The paths that commands, arguments and environment values may mean, also after `=` and in search paths. */
export function pathsInLaunch(manifest: Manifest): Set<string> {
  const parts = launchTexts(manifest).flatMap((text) => text.split(/[=:;]/));
  return new Set(parts.flatMap((part) => pathInBundle(part) || []));
}

/** The file that the entry point means: a path, perhaps without its ending, or a Python module. */
export function findEntryPoint(
  { server }: Manifest,
  files: ReadonlyMap<string, unknown>,
): string | undefined {
  const path = pathInBundle(server.entryPoint);
  if (path === undefined) return undefined;
  const file = ['', '.exe', '.js', '/index.js'].map((end) => path + end).find((name) => files.has(name));
  if (file || server.type === 'node' || server.type === 'binary') return file;
  const module = `/${path.replace(/:.*/, '').replaceAll('.', '/')}`;
  const ends = ['.py', '/__main__.py', '/__init__.py'].map((end) => module + end);
  return [...files.keys()].find((name) => ends.some((end) => `/${name}`.endsWith(end)));
}
