// The spellings of a public key that are acceptable. OpenSSL takes many more than other libraries do, so
// nothing is left to a back end's taste: an object must not be valid on one platform alone.
import { concat, fromBase64, sameBytes } from '../encoding/bytes.js';
import { quote, TrustError } from '../errors.js';
import { type SignatureAlgorithm, signatures } from './algorithms.js';
import type { LoadedKey } from './backend.js';
import { backend } from './native.js';
import { ED25519_BYTES } from './points.js';
import { refuseKeyType } from './public-key.js';

const COMPRESSED = 2;
const UNCOMPRESSED = 4;

/** A SEC1 point for ECDSA, the 32 bytes for Ed25519, and PKCS#1 for RSA. */
export function fromRaw(algorithm: SignatureAlgorithm, bytes: Uint8Array): LoadedKey | undefined {
  const { family, curve } = signatures.facts(algorithm);
  if (family === 'rsa') {
    const key = loaded(() => backend.loadDer('pkcs1', bytes));
    // OpenSSL also takes BER, and a private key. The one right spelling is how the SPKI ends.
    const isTail =
      key && bytes.length < key.spki.length && sameBytes(key.spki.subarray(-bytes.length), bytes);
    return isTail ? key : undefined;
  }
  // OpenSSL also takes the hybrid form, and infinity.
  const [form = 0] = bytes;
  const fits = curve ? form >= COMPRESSED && form <= UNCOMPRESSED : bytes.length === ED25519_BYTES;
  return fits ? loaded(() => backend.loadPoint(algorithm, bytes)) : undefined;
}

/** DER alone, of a supported type, with the curve given by name. The point may be compressed. */
export function fromSpki(der: Uint8Array): LoadedKey | undefined {
  const key = loaded(() => backend.loadDer('spki', der));
  // RFC 4055, 2.1 gives the parameters of an RSA-PSS key several spellings. Only Node reads such a key.
  if (!key || key.type === 'rsa-pss') return key;
  const curve = curves().find(({ native }) => native === key.namedCurve);
  if (!curve && key.type !== 'ed25519' && key.type !== 'rsa') return undefined;
  return sameBytes(der, key.spki) || (curve && sameBytes(der, compressed(key.spki, curve.bytes)))
    ? key
    : undefined;
}

/** Every length in the SPKI of these curves is one byte. */
function compressed(spki: Uint8Array, size: number): Uint8Array {
  const identifier = spki.subarray(2, -(2 * size + 4));
  const form = COMPRESSED + ((spki.at(-1) ?? 0) % 2);
  return concat([
    Uint8Array.of(0x30, identifier.length + size + 4),
    identifier,
    Uint8Array.of(0x03, size + 2, 0, form),
    spki.subarray(-2 * size, -size),
  ]);
}

/** RFC 7518, 6.2.1: a coordinate has the full size of its curve. */
export function fromJwk(jwk: Record<string, unknown>): LoadedKey | undefined {
  if ('d' in jwk) refusePrivateKey();
  const [n, e, x, y] = [jwk.n, jwk.e, jwk.x, jwk.y].map((text) =>
    typeof text === 'string' && text ? fromBase64(text) : undefined,
  );
  const { kty, crv } = jwk;
  if (kty === 'RSA') return n && e && loaded(() => backend.loadRsa(n, e));
  if (!x || typeof crv !== 'string' || (kty !== 'EC' && kty !== 'OKP')) return undefined;
  if (crv === 'Ed25519') return kty === 'OKP' ? fromRaw('PTF-ALGO-SIG-ED25519', x) : undefined;
  const { algorithm, bytes } = curves().find((curve) => curve.jwk === crv) ?? refuseKeyType(quote(crv));
  if (kty !== 'EC' || x.length !== bytes || y?.length !== bytes) return undefined;
  return fromRaw(algorithm, concat([Uint8Array.of(UNCOMPRESSED), x, y]));
}

/** The operator's own file, which is read as leniently as the platform can. */
export function fromFile(der: Uint8Array): LoadedKey | undefined {
  return (
    loaded(() => backend.loadDer('spki', der)) ??
    loaded(() => backend.loadDer('certificate', der)) ??
    fromRaw('PTF-ALGO-SIG-RSA-PSS-SHA256', der)
  );
}

export function refusePrivateKey(): never {
  throw new TrustError('MalformedKey', 'this is a private key, where its public key is due');
}

function curves() {
  return signatures.names.flatMap((algorithm) => {
    const { curve } = signatures.facts(algorithm);
    return curve ? [{ algorithm, ...curve }] : [];
  });
}

/** A library's errors are dropped: they name no cause that a person could act on. */
function loaded(load: () => LoadedKey): LoadedKey | undefined {
  try {
    return load();
  } catch (error) {
    if (error instanceof TrustError && error.code === 'NotSupported') throw error;
    return undefined;
  }
}
