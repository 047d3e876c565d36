// What Secure Storage holds of bundles: the policy, a list of entries, and a file and a dossier for each entry.
import type { Commit } from '../../authority/commit.js';
import { openReserve } from '../../authority/secure-storage.js';
import type { Areas } from '../../authority/storage-areas.js';
import { sha256Hex } from '../../crypto/hash.js';
import { quote, TrustError } from '../../errors.js';
import type { BundleDetails, BundleInfo, BundlePolicy, BundleTerms } from '../../generated/types.js';
import { namedBy, referenceOf } from '../../store/references.js';
import { StoredList } from '../../store/stored-list.js';
import type { Report } from '../mtf/report.js';
import { namesOf, type Pin } from './pin.js';

/** One version that was admitted. It stays on record after it has been revoked. */
export interface Entry {
  readonly info: BundleInfo;
  /** Counts the changes of its dossier. */
  readonly revision: number;
  /** It is suspended by a restore, and not for its tools. */
  readonly isRestored?: true;
}

export interface Dossier {
  readonly terms: BundleTerms;
  readonly pin: Pin;
  readonly report: Report | undefined;
  readonly warnings: readonly string[];
}

export interface Kept {
  readonly entry: Entry;
  readonly dossier: Dossier;
}

export const RESERVE = ['bundles', { bytes: Infinity, areas: Infinity }] as const;
export const ENTRIES = new StoredList<Entry>('entries');
const POLICIES = new StoredList<BundlePolicy>('policy');

export async function readPolicy(areas: Areas): Promise<BundlePolicy> {
  return (await POLICIES.read(areas))[0] ?? {};
}

export function writePolicy(areas: Areas, policy: BundlePolicy): Promise<void> {
  return POLICIES.write(areas, [policy]);
}

/**
 * For a restore, which cannot know what has been revoked or narrowed since. To forget the bundles would not do:
 * a client's `ptf mcp FILE` would admit them again. Of the policy, what trusts or grants is dropped.
 * Returns how many there were.
 */
export async function suspendBundles(commit: Commit): Promise<number> {
  const areas = await openReserve(commit, ...RESERVE);
  const [policy] = await POLICIES.read(areas);
  if (policy) await writePolicy(areas, { minLevel: policy.minLevel });
  const entries = await ENTRIES.read(areas);
  const admitted = entries.filter(({ info }) => info.state === 'admitted');
  const suspend = (entry: Entry): Entry =>
    admitted.includes(entry) ? { ...inState(entry, 'suspended'), isRestored: true } : entry;
  if (admitted.length > 0) await ENTRIES.write(areas, entries.map(suspend));
  return admitted.length;
}

export function inState(entry: Entry, state: BundleInfo['state']): Entry {
  return { ...entry, info: { ...entry.info, state } };
}

export function areasOf({ sha256 }: Pick<BundleInfo, 'sha256'>): Record<'file' | 'dossier', string> {
  return { file: `file ${sha256}`, dossier: `dossier ${sha256}` };
}

export async function readDossier(areas: Areas, { info }: Entry): Promise<Dossier> {
  const [dossier] = await new StoredList<Dossier>(areasOf(info).dossier).read(areas);
  if (!dossier)
    throw new TrustError('AlteredStorage', `the terms of ${quote(referenceOf(info))} are missing`);
  return dossier;
}

export function writeDossier(areas: Areas, { info }: Entry, dossier: Dossier): Promise<void> {
  return new StoredList<Dossier>(areasOf(info).dossier).write(areas, [dossier]);
}

/** `name@version`, or `name` for the highest version that is not revoked. */
export function findEntry(entries: readonly Entry[], reference: string): Entry {
  const named = namedBy(entries, reference);
  const entry = named.find(({ info }) => info.state !== 'revoked');
  if (entry) return entry;
  if (named[0])
    throw new TrustError('RevokedBundle', `${quote(referenceOf(named[0].info))} has been revoked`);
  throw new TrustError(
    'NotFound',
    `no bundle ${quote(reference)} has been admitted; use "ptf bundle add", with the same --data`,
  );
}

export async function findKept(areas: Areas, reference: string): Promise<Kept> {
  const entry = findEntry(await ENTRIES.read(areas), reference);
  return { entry, dossier: await readDossier(areas, entry) };
}

/** The same with its file, which is held to its hash. */
export async function loadKept(areas: Areas, reference: string): Promise<{ file: Uint8Array; kept: Kept }> {
  const kept = await findKept(areas, reference);
  const file = await areas.get(areasOf(kept.entry.info).file);
  if (sha256Hex(file).toLowerCase() !== kept.entry.info.sha256)
    throw new TrustError('InvalidPackageHash', `${quote(reference)} is not the file that was admitted`);
  return { file, kept };
}

export function checkNotSuspended({ info, isRestored }: Entry): void {
  if (info.state !== 'suspended') return;
  const [code, cause] = isRestored
    ? (['RevokedBundle', 'it may have been revoked after the backup that was restored'] as const)
    : (['ToolsChanged', 'its tools changed'] as const);
  throw new TrustError(
    code,
    `${quote(referenceOf(info))} is suspended, since ${cause}; "ptf bundle configure --repin" lifts that`,
  );
}

/** Refuses a name or version that another file has taken. */
export function checkClaim(
  entries: readonly Entry[],
  { name, version, sha256 }: Omit<BundleInfo, 'state' | 'admittedAt'>,
): void {
  const reference = referenceOf({ name, version });
  // An @ inside either could make one reference mean two bundles.
  if (!/^@?[^@\p{C}]{1,128}$/u.test(name) || !/^[^@\p{C}]{1,64}$/u.test(version))
    throw new TrustError(
      'MalformedMetadata',
      `${quote(reference)} is too long, or holds a stray @ or a control character`,
    );
  const rival = entries.find(
    ({ info }) =>
      info.sha256 !== sha256 &&
      info.name.toLowerCase() === name.toLowerCase() &&
      (info.name !== name || info.version === version),
  );
  if (rival)
    throw new TrustError('IdentifierTaken', `${quote(referenceOf(rival.info))} exists with other content`);
}

export function detailsOf({ info }: Entry, { pin, report, warnings }: Dossier): BundleDetails {
  return {
    bundle: info,
    tools: namesOf(pin.tools),
    hiddenTools: [...pin.hidden],
    warnings: [...warnings],
    report: report && { ...report },
  };
}
