import { backend } from '../crypto/native.js';
import { Verifier, type VerifierOptions } from './verifier.js';

type Promised<Name extends keyof Verifier> = (
  ...given: Parameters<Verifier[Name]>
) => Promise<ReturnType<Verifier[Name]>>;

/**
 * A `Verifier` whose methods return promises, and which can therefore check RSA signatures in a browser.
 * Calls take effect in the order in which they were made. Leave an argument unchanged until its call is done.
 */
export class AsyncVerifier implements Record<keyof Verifier, unknown> {
  readonly #verifier: Verifier;
  #last: Promise<unknown> = Promise.resolve();

  private constructor(verifier: Verifier) {
    if (!(verifier instanceof Verifier)) throw new TypeError('use await AsyncVerifier.create(options)');
    this.#verifier = verifier;
  }

  /** Rejects where the constructor of `Verifier` throws. */
  static async create(options: VerifierOptions): Promise<AsyncVerifier> {
    return new AsyncVerifier(await backend.settle(() => new Verifier(options)));
  }

  readonly updateRevocations = this.#promised('updateRevocations');
  readonly currentAnchors = this.#promised('currentAnchors');
  readonly verifyInstance = this.#promised('verifyInstance');
  readonly verifyRequest = this.#promised('verifyRequest');
  readonly verifyHandshake = this.#promised('verifyHandshake');
  readonly verifyLifecycleCredential = this.#promised('verifyLifecycleCredential');
  readonly verifyInstanceCredential = this.#promised('verifyInstanceCredential');
  readonly verifyResponse = this.#promised('verifyResponse');
  readonly verifyAnyObject = this.#promised('verifyAnyObject');
  readonly verifyBout = this.#promised('verifyBout');

  /** One call at a time, so that no verdict overtakes a list, or sees a history that is half learnt. */
  #promised<Name extends keyof Verifier>(name: Name): Promised<Name> {
    return async (...given) => {
      const call = () => Reflect.apply(this.#verifier[name], this.#verifier, given);
      const outcome = this.#last.then(() => backend.settle<ReturnType<Verifier[Name]>>(call));
      // The caller gets the rejection, through the promise of this function.
      this.#last = outcome.catch(() => {});
      return await outcome;
    };
  }
}
