// A browser has RSA only in WebCrypto, which answers with a promise, and the checks are synchronous. So they
// run, and refuse at each RSA signature that has no answer yet. WebCrypto is asked, and they run again.
// Only a run that found all its answers counts, and no run ever assumes one. What a run has changed before
// it is refused stays, so it may change only what the signatures checked so far justify.
import { sha256 } from '@noble/hashes/sha2.js';
import { toHex } from '../encoding/bytes.js';
import { TrustError } from '../errors.js';
import { type SignatureAlgorithm, signatures } from './algorithms.js';

interface RsaKey {
  readonly algorithm: SignatureAlgorithm;
  readonly n: string | undefined;
  readonly e: string | undefined;
}

interface Run {
  readonly answers: ReadonlyMap<string, boolean>;
  readonly questions: Map<string, () => Promise<boolean>>;
}

/** Each run gets at least one signature further. Work that needs more runs gets no answers, and so is refused. */
const MOST_RUNS = 4096;

/** Set only while `settle` is in synchronous code, so nothing else can see its answers. */
let current: Run | undefined;

export function verifyRsa(key: RsaKey, bytes: Uint8Array, signature: Uint8Array): boolean {
  if (!globalThis.crypto?.subtle)
    throw new TrustError('NotSupported', 'RSA needs WebCrypto, which a page has only on HTTPS or localhost');
  if (current) {
    const name = [key.algorithm, key.n, key.e, toHex(sha256(bytes)), toHex(signature)].join();
    const answer = current.answers.get(name);
    if (answer !== undefined) return answer;
    const copies = [new Uint8Array(bytes), new Uint8Array(signature)] as const;
    current.questions.set(name, () => askWebCrypto(key, ...copies));
  }
  throw new TrustError(
    'NotSupported',
    'a browser checks RSA signatures only asynchronously; use AsyncVerifier',
  );
}

export async function settle<T>(work: () => T): Promise<T> {
  const answers = new Map<string, boolean>();
  for (let runs = 0; runs < MOST_RUNS; runs++) {
    const run: Run = { answers, questions: new Map() };
    current = run;
    try {
      const result = work();
      if (run.questions.size === 0) return result;
    } catch (error) {
      if (run.questions.size === 0) throw error;
    } finally {
      current = undefined;
    }
    for (const [name, ask] of run.questions) answers.set(name, await ask());
  }
  return work();
}

async function askWebCrypto(
  { algorithm, n, e }: RsaKey,
  bytes: Uint8Array<ArrayBuffer>,
  signature: Uint8Array<ArrayBuffer>,
): Promise<boolean> {
  const bits = signatures.facts(algorithm).digest === 'sha256' ? 256 : 384;
  const scheme = { name: 'RSA-PSS', hash: `SHA-${bits}`, saltLength: bits / 8 };
  try {
    const key = await crypto.subtle.importKey('jwk', { kty: 'RSA', n, e }, scheme, false, ['verify']);
    return await crypto.subtle.verify(scheme, key, signature, bytes);
  } catch {
    // WebCrypto refuses to import an even modulus, under which OpenSSL finds every signature wrong.
    return false;
  }
}
