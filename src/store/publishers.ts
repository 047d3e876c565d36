import { type Caller, request } from '../authority/caller.js';
import type { Reserve } from '../authority/secure-storage.js';
import { importPublicKey } from '../crypto/import.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isIdentifier } from '../generated/api.js';
import { isPublisherRequest } from '../generated/store.js';
import type { PackageManifest, Publisher } from '../generated/types.js';
import { readPublicKey, writePublicKey } from '../objects/public-key.js';
import { checkStatement } from '../objects/statement.js';
import { matches } from '../verify/anchor-policy.js';
import { StoredList } from './stored-list.js';

const MOST_PUBLISHERS = 1000;

export const PUBLISHERS = new StoredList<Publisher>('publishers');

/** Whose packages the operator trusts. A publisher has one key, and a key one publisher. */
export class Publishers {
  readonly #reserve: Reserve;

  /** @internal */
  constructor(reserve: Reserve) {
    this.#reserve = reserve;
  }

  /** Trusts `{publicKey, names?}` under an ID, or changes the names of one that is trusted. */
  async trust(id: string, body: unknown, { actor }: Caller): Promise<Publisher> {
    validate(isIdentifier, id, 'MalformedRequest', 'the ID of the publisher');
    const { publicKey, names = ['*'] } = request(isPublisherRequest, body);
    const key = importPublicKey(publicKey);
    const { fingerprint } = key;
    const publisher = { id, fingerprint, publicKey: writePublicKey(key, 'prose'), names: [...names] };
    return this.#reserve.decide({ actor, operation: 'TrustPublisher', target: id }, async (areas, commit) => {
      const all = await PUBLISHERS.read(areas);
      const others = all.filter((other) => other.id !== id || other.fingerprint !== fingerprint);
      const rival = others.find((other) => other.id === id || other.fingerprint === fingerprint);
      if (rival)
        throw new TrustError(
          'IdentifierTaken',
          `${quote(rival.id)} is trusted with ${rival.id === id ? 'another' : 'this'} key; distrust it first`,
        );
      if (others.length >= MOST_PUBLISHERS)
        throw new TrustError('CapacityExceeded', `the limit of ${MOST_PUBLISHERS} publishers is reached`);
      await PUBLISHERS.write(areas, [...others, publisher]);
      commit.note({ fingerprint, names: publisher.names.join(' ') });
      return publisher;
    });
  }

  /** Its packages stay, but none can be checked out or read. */
  distrust(id: string, { actor }: Caller): Promise<void> {
    return this.#reserve.decide({ actor, operation: 'DistrustPublisher', target: id }, async (areas) => {
      const all = await PUBLISHERS.read(areas);
      const others = all.filter((other) => other.id !== id);
      if (others.length === all.length)
        throw new TrustError('NotFound', `there is no publisher ${quote(id)}`);
      await PUBLISHERS.write(areas, others);
    });
  }

  list(): Promise<Publisher[]> {
    return this.#reserve.read((areas) => PUBLISHERS.read(areas));
  }
}

/** The publisher who signed a manifest, and is trusted for its name. */
export function checkPublisher(manifest: PackageManifest, publishers: readonly Publisher[]): Publisher {
  const publisher = publishers.find(({ fingerprint }) => fingerprint === manifest.KeyID);
  if (!publisher)
    throw new TrustError('UntrustedPublisher', `no trusted publisher has the key ${manifest.KeyID}`);
  checkStatement(manifest, readPublicKey(publisher.publicKey));
  if (!publisher.names.some((pattern) => matches(pattern, manifest.Name)))
    throw new TrustError(
      'UntrustedPublisher',
      `${quote(publisher.id)} is not trusted for the name ${quote(manifest.Name)}`,
    );
  return publisher;
}
