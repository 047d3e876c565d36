import type { PublicKey } from '../crypto/keys.js';
import { verifiesInPool } from '../crypto/pool.js';
import type { TrustMessage } from '../objects/trust-message.js';

const MOST_SENDERS = 2048;

/**
 * The key that each sender used last, so that its next signature can be verified on another thread while the
 * request waits for the database. It is a guess: which key counts is still for the database to say.
 */
export class SenderKeys {
  readonly #keys = new Map<string, PublicKey>();

  remember(id: string, key: PublicKey): void {
    if (this.#keys.size >= MOST_SENDERS && !this.#keys.has(id)) this.#keys.clear();
    this.#keys.set(id, key);
  }

  /** The request, with a note of the key if that verifies it. It refuses nothing. */
  async verifyAhead(request: TrustMessage): Promise<TrustMessage> {
    const { keyId, signedBytes, value } = request.signature;
    const key = this.#keys.get(keyId);
    if (!key || !value || !(await verifiesInPool(key, signedBytes, value))) return request;
    return { ...request, signature: { ...request.signature, verifiedBy: key } };
  }
}
