import { BoundedCache } from '../cache.js';
import { signatures } from '../crypto/algorithms.js';
import { decodePublicKey } from '../crypto/import-public.js';
import type { PublicKey } from '../crypto/public-key.js';
import { fromHexOrBase64, toBase64url, toHex } from '../encoding/bytes.js';
import { TrustError } from '../errors.js';
import type { Edition, PublicKeyJson } from '../generated/types.js';

// Importing a key costs several verifications. The longest key, RSA-8192 as a hex JWK, has about 2,900 characters.
const imported = new BoundedCache<PublicKey>(4096);
const LONGEST_KEY = 4096;

export function readPublicKey({ Algorithm, KeyEncoding = 'raw', KeyValue }: PublicKeyJson): PublicKey {
  const algorithm = signatures.supported(Algorithm);
  if (KeyValue.length > LONGEST_KEY)
    throw new TrustError('MalformedKey', 'KeyValue is longer than any supported key');
  // JSON.stringify copies the text, so that the cache does not keep its whole document alive.
  return imported.get(JSON.stringify([algorithm, KeyEncoding, KeyValue]), () => {
    const bytes = fromHexOrBase64(KeyValue);
    if (!bytes) throw new TrustError('MalformedKey', 'KeyValue is neither hex, base64 nor base64url');
    return decodePublicKey(algorithm, KeyEncoding, bytes);
  });
}

export function writePublicKey({ algorithm, spki }: PublicKey, edition: Edition): PublicKeyJson {
  return {
    Algorithm: algorithm,
    KeyEncoding: 'spki',
    KeyValue: edition === 'prose' ? toBase64url(spki) : toHex(spki),
  };
}
