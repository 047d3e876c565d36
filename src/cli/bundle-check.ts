import { statSync } from 'node:fs';
import { type CheckedBundle, checkBundle, isZip } from '../bundle/check.js';
import { checkBareManifest, checkListing, isListing } from '../bundle/document.js';
import { checkFolder } from '../bundle/folder.js';
import type { Verdict } from '../bundle/inspect.js';
import { bundleHashes } from '../bundle/listing.js';
import type { Report } from '../bundle/mtf/report.js';
import type { Signature } from '../bundle/signer.js';
import { onDisk } from '../encoding/files.js';
import { parseJson } from '../encoding/json.js';
import { asRefusal, placed, quote, TrustError, within } from '../errors.js';
import { withDefaults } from '../limits.js';
import { DEFAULT_STORE_LIMITS, type StoreLimits } from '../store/limits.js';
import { readArgument, readJsonArgument, readTextArgument, setting } from './input.js';
import { EXIT, exitWith, report, styled } from './output.js';
import { withProgress } from './progress.js';
import { type StoreFlags, storeOptionsOf } from './store-options.js';

export interface BundleCheckFlags extends StoreFlags {
  readonly trust?: readonly string[];
  readonly listing?: string;
  readonly registryRules?: boolean;
  readonly json?: boolean;
}

export async function checkBundleFile(file: string, flags: BundleCheckFlags): Promise<void> {
  const limits = withDefaults(DEFAULT_STORE_LIMITS, storeOptionsOf(flags).limits);
  if (file !== '-' && within(file, () => onDisk(() => statSync(file))).isDirectory()) {
    refuseUnused(flags, 'a folder');
    const checked = await withProgress(`checking ${file}`, () => checkFolder(file, { limits })).catch(
      (error: unknown) => {
        throw placed(file, asRefusal(error));
      },
    );
    return showBundle(file, checked, flags);
  }
  const bytes = within(file, () => readArgument(file, limits.archiveBytes));
  // By its name too, so that a bundle whose first bytes were changed is judged as a bundle.
  if (isZip(bytes) || /\.(?:mcpb|dxt|zip)$/i.test(file)) {
    const options = { trusted: await readTrust(flags), sha256: readHashes(flags, limits), limits };
    return showBundle(file, await withProgress(`checking ${file}`, () => checkBundle(bytes, options)), flags);
  }
  const json = within(file, () => parseJson(bytes, { maxBytes: limits.objectBytes, maxDepth: limits.depth }));
  if (isListing(json)) {
    refuseUnused({ ...flags, registryRules: false }, 'a server.json');
    const { listing, ...verdict } = checkListing(json, flags);
    return show(file, verdict, listing, flags);
  }
  refuseUnused(flags, 'a manifest');
  const { manifest, ...verdict } = checkBareManifest(json);
  show(file, verdict, manifest, flags);
}

/** A check that was asked for must not seem to have passed when it could not be made. */
function refuseUnused({ trust, listing, registryRules }: BundleCheckFlags, what: string): void {
  const flags = { '--trust': trust, '--listing': listing !== undefined, '--registry-rules': registryRules };
  const [flag] = Object.entries(flags).find(([, isGiven]) => isGiven) ?? [];
  if (flag) throw new TrustError('InvalidSetting', `${flag} does not apply to ${what}`);
}

async function readTrust({ trust }: BundleCheckFlags): Promise<string | undefined> {
  if (!trust) return undefined;
  const { readTrusted } = await import('../bundle/signer.js');
  const texts = trust.map((file) => {
    const pem = setting('--trust', () => readTextArgument(file));
    within(`--trust: ${file}`, () => readTrusted(pem));
    return pem;
  });
  return texts.join('\n');
}

export function readHashes(flags: BundleCheckFlags, limits: StoreLimits): string[] | undefined {
  const { listing: file, registryRules } = flags;
  if (file === undefined) return void refuseUnused({ registryRules }, 'a bundle without --listing');
  const { listing, errors } = checkListing(
    setting('--listing', () => readJsonArgument(file, limits)),
    flags,
  );
  const hashes = listing ? bundleHashes(listing) : [];
  if (errors.length === 0 && hashes.length > 0) return hashes;
  throw new TrustError('InvalidSetting', `--listing: ${file}: ${errors[0] ?? 'it lists no bundle'}`);
}

function showBundle(file: string, checked: CheckedBundle, flags: BundleCheckFlags): void {
  const { manifest, sha256, signature, report } = checked;
  const signer = 'signer' in signature ? signature.signer : undefined;
  show(file, checked, manifest, flags, { signature: signature.status, signer, sha256, report }, [
    `sha256: ${sha256}`,
    `signature: ${describeSignature(signature)}`,
    ...(report ? describeReport(report) : []),
  ]);
}

function show(
  file: string,
  { valid, errors, warnings }: Verdict,
  subject: { name: string; version: string } | undefined,
  { json }: BundleCheckFlags,
  members: object = {},
  details: readonly string[] = [],
): void {
  const { name, version } = subject ?? {};
  const lines = [
    ...errors.map((each) => `error: ${each}`),
    ...warnings.map((each) => `warning: ${each}`),
    ...details,
  ];
  report(json, { valid, name, version, errors, warnings, ...members }, [
    [
      `${subject ? `${name} ${version}` : file}: `,
      valid ? styled('good', 'valid') : styled('bad', 'INVALID'),
    ],
    ...lines.map((line) => `  ${line}`),
  ]);
  if (!valid) exitWith(EXIT.refused);
}

function describeSignature(signature: Signature): string {
  if (!('signer' in signature)) return signature.status;
  const { name = '', fingerprint } = signature.signer;
  return `${signature.status}, by ${quote(name)}, certificate ${fingerprint}`;
}

function describeReport({ compliance, risk_score, findings }: Report): string[] {
  const {
    level,
    level_name,
    controls_passed: passed,
    controls_failed: failed,
    controls_total: total,
  } = compliance;
  return [
    `MTF level ${level} (${level_name}), risk ${risk_score}: ${passed} controls passed, ${failed} failed, ${total - passed - failed} skipped`,
    ...findings
      .filter(({ severity }) => severity !== 'info')
      .map(({ control, severity, file, line, description }) => {
        const place = file === undefined ? '' : `${file}${line ? `:${line}` : ''}: `;
        return `  ${control} ${severity}: ${place}${description}`;
      }),
    'The checks for secrets, malware, tool descriptions and scopes are heuristics.',
  ];
}
