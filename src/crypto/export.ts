import type { KeyObject } from 'node:crypto';
import { toBase64, utf8 } from '../encoding/bytes.js';
import type { PublicKey } from './keys.js';

/** Node's own export would stretch a passphrase with only 2,048. */
const PBKDF2_ROUNDS = 600_000;

export function exportPublicKey({ spki }: PublicKey): string {
  return pem('PUBLIC KEY', spki);
}

/** PKCS#8 as PEM. With a passphrase it is encrypted under PBES2, which OpenSSL reads. */
export async function exportPrivateKey(key: KeyObject, passphrase?: string): Promise<string> {
  const der = key.export({ type: 'pkcs8', format: 'der' });
  if (passphrase === undefined) return pem('PRIVATE KEY', der);
  const [{ PKCS8ShroudedKeyBag, PrivateKeyInfo }, { OctetString }] = await Promise.all([
    import('pkijs'),
    import('asn1js'),
  ]);
  // PKCS#12's name for an EncryptedPrivateKeyInfo.
  const bag = new PKCS8ShroudedKeyBag({ parsedValue: PrivateKeyInfo.fromBER(der) });
  await bag.makeInternalValues({
    password: new Uint8Array(utf8(passphrase)).buffer,
    hmacHashAlgorithm: 'SHA-256',
    iterationCount: PBKDF2_ROUNDS,
    // The library picks the IV, though its type asks for one.
    contentEncryptionAlgorithm: { name: 'AES-CBC', length: 256, iv: new Uint8Array() },
  });
  // It also cuts the ciphertext into pieces, which DER forbids.
  bag.encryptedData = new OctetString({ valueHex: bag.encryptedData.getValue() });
  return pem('ENCRYPTED PRIVATE KEY', new Uint8Array(bag.toSchema().toBER()));
}

function pem(label: string, der: Uint8Array): string {
  return `-----BEGIN ${label}-----\n${toBase64(der).replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}
