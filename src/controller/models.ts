import { SHA256 } from '../crypto/algorithms.js';
import { hash, hashMatches } from '../crypto/hash.js';
import { quote, TrustError } from '../errors.js';
import { createEvidence } from '../objects/credential.js';
import type { Storage } from '../party/terms.js';
import type { Store } from '../store/store.js';
import type { Member } from './member.js';

const MOST_MODELS = 16;

/** The models that a module has been given while it ran, by name. */
export type Models = ReadonlyMap<string, Uint8Array>;

/** `store:<package>/<path>`, or `shared:<name>#<SHA-256>` and `aim:<name>#<SHA-256>` from storage. */
export async function fetchModel(
  uri: string,
  store: Store | undefined,
  storage: (area: 'own' | 'shared') => Storage,
): Promise<Uint8Array> {
  const [, reference, path] = /^store:([^/]+)\/(.+)$/s.exec(uri) ?? [];
  if (reference && path && store) return store.readFile(reference, path);
  const [, scheme, key, sha256] = /^(shared|aim):(.+)#([0-9A-Fa-f]{64})$/s.exec(uri) ?? [];
  if (!key || !sha256)
    throw new TrustError(
      'InvalidArgument',
      'a model is store:<package>/<path> where there is a Store, shared:<name>#<SHA-256> or aim:<name>#<SHA-256>',
    );
  const model = await storage(scheme === 'aim' ? 'own' : 'shared').get(key);
  if (!hashMatches(SHA256, model, sha256))
    throw new TrustError(
      'InvalidEvidenceHash',
      `the stored model ${quote(key)} does not have the hash given`,
    );
  return model;
}

export function withModel(held: Models | undefined, name: string, model: Uint8Array): Models {
  const models = new Map(held).set(name, model);
  if (models.size > MOST_MODELS)
    throw new TrustError('CapacityExceeded', `a module may have ${MOST_MODELS} models`);
  return models;
}

/** Puts their hashes into the Evidence of the member's next PLCs. */
export function attestModels({ credentials }: Member, models: Models | undefined): void {
  const hashes = [...(models?.values() ?? [])].map((model) =>
    createEvidence('AIF-EVID-CONFIG-HASH', hash(SHA256, model)),
  );
  credentials.evidence = [
    ...credentials.evidence.filter(({ Type }) => Type !== 'AIF-EVID-CONFIG-HASH'),
    ...hashes,
  ];
}
