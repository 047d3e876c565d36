import { request } from '../../authority/caller.js';
import { TrustError } from '../../errors.js';
import { isBundlePolicy, isBundleTerms } from '../../generated/bundle.js';
import type { BundlePolicy, BundleTerms } from '../../generated/types.js';
import { listed } from '../../metadata/findings.js';
import { CONTROLS } from '../mtf/controls.js';
import { type Report, resultsOf } from '../mtf/report.js';
import { describePermissions } from './permissions.js';

const DEFAULT_LEVEL = 1;

export function readTerms(body: unknown): Promise<BundleTerms> {
  return withSoundTrust(request(isBundleTerms, plain(body)));
}

export function readPolicyRequest(body: unknown): Promise<BundlePolicy> {
  return withSoundTrust(request(isBundlePolicy, plain(body)));
}

/** Settings and grants are laid over the earlier ones by key. Every other term is replaced whole. */
export function mergeTerms(kept: BundleTerms, { repin: _, reset, ...news }: BundleTerms): BundleTerms {
  const earlier = reset ? {} : kept;
  const given = { ...news.settings, ...news.secrets };
  const merged = (kind: 'settings' | 'secrets') => ({
    ...Object.fromEntries(Object.entries(earlier[kind] ?? {}).filter(([key]) => !Object.hasOwn(given, key))),
    ...news[kind],
  });
  const grant = (earlier.grant ?? news.grant) && { ...earlier.grant, ...news.grant };
  return { ...earlier, ...news, grant, settings: merged('settings'), secrets: merged('secrets') };
}

/** A remote has no files to report on, and so is held to no level. */
export function checkLevel(report: Report | undefined, policy: BundlePolicy, terms: BundleTerms): void {
  const least = terms.minLevel ?? policy.minLevel ?? DEFAULT_LEVEL;
  if (!report || report.compliance.level >= least) return;
  const { level } = report.compliance;
  const faults = [...resultsOf(report)]
    .filter(([id]) => CONTROLS.some((control) => control.id === id && control.level <= least))
    .flatMap(([id, { status, findings }]) => {
      if (status === 'skip') return `${id} was skipped`;
      const grave = status === 'fail' ? findings.filter(({ severity }) => severity !== 'info') : [];
      return grave.map(({ description }) => `${id}: ${description}`);
    });
  throw new TrustError(
    'PolicyViolation:BundleLevel',
    `it has MTF level ${level}, and ${least} is due; to admit it all the same, give --min-level ${level}. ${listed(faults, '; ')}`.trim(),
  );
}

/** For the audit log, which gets no setting and no path. */
export function noteOf({ permissions = {}, allowUnsigned, minLevel }: BundlePolicy): Record<string, string> {
  return {
    permissions: describePermissions(permissions),
    ...(allowUnsigned !== undefined && { allowUnsigned: String(allowUnsigned) }),
    ...(minLevel !== undefined && { minLevel: String(minLevel) }),
  };
}

/** A copy, without members that are undefined. */
export function plain<T>(value: T): T {
  return JSON.parse(
    JSON.stringify(value ?? null, (_, each) => (typeof each === 'bigint' ? String(each) : each)),
  );
}

/** Only the certificates are kept, since a PEM file often holds the private key too, and a policy is shown. */
async function withSoundTrust<T extends BundlePolicy>(terms: T): Promise<T> {
  if (!terms.trust) return terms;
  const certificates = (await import('../signer.js')).readTrusted(terms.trust);
  return { ...terms, trust: certificates.map(({ native }) => native.toString()).join('') };
}
