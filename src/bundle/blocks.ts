import { type Validator, validate } from '../encoding/validate.js';
import { quote } from '../errors.js';
import { isHostBlock, isMtfBlock, isUpjackBlock } from '../generated/bundle.js';
import type { HostBlock, MtfBlock, UpjackBlock } from '../generated/types.js';
import { type Findings, repeated } from '../metadata/findings.js';

/** The parts of a manifest's `_meta` that are understood. */
export interface Blocks {
  readonly mtf: MtfBlock | undefined;
  readonly host: HostBlock | undefined;
  readonly upjack: UpjackBlock | undefined;
}

const KEYS = { mtf: 'org.mpaktrust', host: 'ai.nimblebrain/host', upjack: 'ai.nimblebrain/upjack' } as const;

export function readBlocks(meta: Record<string, unknown>, { attempt, fail, warn }: Findings): Blocks {
  const read = <T>(key: string, validator: Validator<T>): T | undefined =>
    key in meta
      ? attempt(() => validate(validator, meta[key], 'MalformedMetadata', `the block "${key}"`))
      : undefined;
  const mtf = read(KEYS.mtf, isMtfBlock);
  const host = read(KEYS.host, isHostBlock);
  const upjack = read(KEYS.upjack, isUpjackBlock);

  if (mtf && mtf.mtf_version !== '0.1') warn(`MTF version ${quote(mtf.mtf_version)} is read as 0.1`);
  if (host && !['1.0', '1.1'].includes(host.host_version))
    warn(`host version ${quote(host.host_version)} is read as 1.1`);
  for (const view of [host?.primaryView ?? [], host?.placements ?? []].flat())
    if (!view.resourceUri.startsWith('ui://'))
      warn(`the view ${quote(view.resourceUri)} is no ui:// resource`);
  for (const member of ['name', 'prefix'] as const) {
    const twice = repeated(upjack?.entities.map((entity) => entity[member]) ?? []);
    if (twice) fail(`the block "${KEYS.upjack}" has two entities with the ${member} ${quote(twice)}`);
  }
  return { mtf, host, upjack };
}

/** The files that the blocks say are in the bundle. The host block names only resources. */
export function filesNamedBy({ mtf, upjack }: Blocks): { block: string; path: string }[] {
  const named = (block: string, paths: readonly unknown[]) =>
    paths.filter((path) => typeof path === 'string').map((path) => ({ block, path }));
  const { signature, attestation } = mtf ?? {};
  const schemas = upjack?.entities.map(({ schema }) => schema) ?? [];
  const skills = upjack?.skills?.filter(({ source }) => source === 'bundled').map(({ path }) => path) ?? [];
  return [
    ...named(KEYS.mtf, [signature?.signature_path, signature?.bundle_path, attestation?.bundle_path]),
    ...named(KEYS.upjack, [...schemas, ...skills, upjack?.context]),
  ];
}
