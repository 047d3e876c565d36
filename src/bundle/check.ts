import { sha256Hex } from '../crypto/hash.js';
import { asRefusal, TrustError } from '../errors.js';
import { checkSize, withDefaults } from '../limits.js';
import { Findings } from '../metadata/findings.js';
import { readArchive } from '../store/archive.js';
import { DEFAULT_STORE_LIMITS, type StoreLimits } from '../store/limits.js';
import { Contents, type Walk } from './contents.js';
import { inspect, type Verdict, verdictOf } from './inspect.js';
import type { Manifest } from './manifest.js';
import { type Level, type Report, writeReport } from './mtf/report.js';
import { splitBundle } from './signature-block.js';
import type { Signature } from './signer.js';
import { unpack } from './unpack.js';

export interface CheckOptions {
  /** In PEM: signers' own certificates, and CAs that may certify signers. */
  readonly trusted?: string;
  /** If given, the file must have one of these hashes, or its archive is not opened. */
  readonly sha256?: readonly string[];
  /** An empty or new folder, which is filled only if the bundle is valid. */
  readonly unpackTo?: string;
  readonly limits?: Partial<StoreLimits>;
  readonly clock?: () => number;
}

interface Checked extends Verdict {
  /** Of the whole file, in lower-case hex, as a listing states it. */
  readonly sha256: string;
  readonly signature: Signature;
  /** The MTF level that the report awards, whatever the manifest claims. */
  readonly level: Level;
}

export type CheckedBundle =
  | (Checked & { readonly valid: true; readonly manifest: Manifest; readonly report: Report })
  | (Checked & { readonly valid: false; readonly manifest?: Manifest; readonly report?: Report });

/**
 * Checks a `.mcpb`, and runs none of it. Whatever is wrong with the bundle is in `errors`. An unsigned or
 * untrusted one can be valid: the caller's policy decides on those. The caller must not change `file` meanwhile.
 * @throws TrustError `LimitExceeded` for too large a file; otherwise only for a fault in the options or the disk.
 */
export async function checkBundle(file: Uint8Array, options: CheckOptions = {}): Promise<CheckedBundle> {
  const { trusted, unpackTo, clock = Date.now } = options;
  const limits = withDefaults(DEFAULT_STORE_LIMITS, options.limits);
  checkSize('the bundle', file.length, limits.archiveBytes);
  const startedAt = clock();
  const findings = new Findings();
  const sha256 = sha256Hex(file).toLowerCase();

  const { zip, signature } = await openBundle(file, trusted, startedAt);
  if (signature.status === 'invalid') findings.fail(signature.problem);
  if (signature.status === 'untrusted') findings.warn(`the signer is not trusted: ${signature.problem}`);
  const isExpected = options.sha256?.some((hash) => hash.toLowerCase() === sha256) ?? true;
  if (!isExpected) findings.fail(`the file's SHA-256 is ${sha256}, which is not the one that was stated`);
  const refused = (): CheckedBundle => ({
    ...verdictOf(findings),
    valid: false,
    sha256,
    signature,
    level: 0,
  });
  if (!zip || !isExpected) return refused();

  const walk: Walk = async (visit) => {
    if (!isZip(zip)) throw new TrustError('MalformedPackage', 'the bundle is not a zip');
    await readArchive(zip, limits, visit);
  };
  const contents = await Contents.survey(walk).catch((error) => void findings.fail(asRefusal(error).message));
  const manifest = contents && inspect(contents, limits, findings);
  if (!contents || !manifest) return refused();

  const verdict = verdictOf(findings);
  const report = writeReport({ manifest, contents, errors: verdict.errors }, { sha256, startedAt, clock });
  if (verdict.valid && unpackTo !== undefined) await unpack(walk, contents, manifest, unpackTo);
  return { ...verdict, sha256, signature, manifest, report, level: report.compliance.level };
}

export function isZip(file: Uint8Array): boolean {
  return Buffer.from(file.subarray(0, 4)).toString('latin1') === 'PK\x03\x04';
}

async function openBundle(
  file: Uint8Array,
  trusted: string | undefined,
  now: number,
): Promise<{ zip?: Buffer; signature: Signature }> {
  let parts: ReturnType<typeof splitBundle>;
  try {
    parts = splitBundle(Buffer.from(file.buffer, file.byteOffset, file.length));
  } catch (error) {
    return { signature: { status: 'invalid', problem: asRefusal(error).message } };
  }
  const { zip, signature } = parts;
  if (!signature) return { zip, signature: { status: 'unsigned' } };
  const { judgeSignature } = await import('./signer.js');
  return { zip, signature: await judgeSignature(signature, trusted, now) };
}
