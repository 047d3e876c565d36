import type { SignatureAlgorithm } from '../crypto/algorithms.js';
import { importPublicKey } from '../crypto/import-public.js';
import type { PublicKey } from '../crypto/public-key.js';
import { asRefusal, TrustError, within } from '../errors.js';
import { DEFAULT_LIMITS, type Limits } from '../limits.js';
import { type Anchor, readBundle } from '../objects/anchor.js';
import { readInput } from '../objects/input.js';
import type { Verifier } from '../verify/verifier.js';
import { readArgument, setting } from './input.js';

// The files that say whom to trust. Each refusal names its flag and its file.

/** As a verifier takes them. */
export function readAnchorFiles(files: readonly string[], limits: Limits = DEFAULT_LIMITS): Uint8Array[] {
  return files.map((file) => readAnchorFile(file, limits).bytes);
}

export function readAnchors(files: readonly string[]): Anchor[] {
  return files.flatMap((file) => readAnchorFile(file, DEFAULT_LIMITS).anchors);
}

function readAnchorFile(file: string, limits: Limits): { bytes: Uint8Array; anchors: readonly Anchor[] } {
  return setting(`--anchor ${file}`, () => {
    const bytes = readArgument(file, limits.objectBytes);
    try {
      return { bytes, anchors: readBundle(readInput(bytes, limits)).anchors };
    } catch (error) {
      const { code, message } = asRefusal(error);
      if (code !== 'MalformedJSON') throw error;
      throw new TrustError(code, `${message}; "ptf anchor list --json" prints what is due here`);
    }
  });
}

export function readPublicKeyFile(flag: string, file: string, algorithm?: SignatureAlgorithm): PublicKey {
  return setting(`${flag} ${file}`, () =>
    importPublicKey(readArgument(file, DEFAULT_LIMITS.objectBytes), { algorithm }),
  );
}

export function addListFiles(
  verifier: Verifier,
  files: readonly string[] = [],
  { listBytes }: Limits = DEFAULT_LIMITS,
): Verifier {
  for (const file of files)
    within(`--revocations ${file}`, () => verifier.updateRevocations(readArgument(file, listBytes)));
  return verifier;
}
