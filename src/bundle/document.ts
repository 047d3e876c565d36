import { isObject } from '../encoding/json.js';
import { Findings } from '../metadata/findings.js';
import { type Verdict, verdictOf } from './inspect.js';
import { type Listing, readListing } from './listing.js';
import { type Manifest, readManifest, VERSION_KEYS } from './manifest.js';
import { applyRegistryRules } from './registry-rules.js';

/** Judges a manifest without its files. */
export function checkBareManifest(value: unknown): Verdict & { readonly manifest?: Manifest } {
  const findings = new Findings();
  const manifest = findings.attempt(() => readManifest(value, findings));
  return { ...verdictOf(findings), manifest };
}

export function checkListing(
  value: unknown,
  { registryRules = false } = {},
): Verdict & { readonly listing?: Listing } {
  const findings = new Findings();
  const listing = findings.attempt(() => readListing(value, findings));
  if (listing && registryRules) applyRegistryRules(listing, findings);
  return { ...verdictOf(findings), listing };
}

/** Tells a `server.json` from a manifest by its shape, also when it is faulty. */
export function isListing(value: unknown): boolean {
  if (!isObject(value) || [...VERSION_KEYS, 'server'].some((key) => key in value)) return false;
  if ('packages' in value || 'remotes' in value) return true;
  const { $schema, name } = value;
  if (typeof $schema === 'string') return $schema.includes('server');
  return typeof name === 'string' && name.includes('/') && !name.startsWith('@');
}
