import { type SignatureAlgorithm, signatures } from './algorithms.js';

/** Whether a signature that failed is ECDSA as OpenSSL writes it, where r‖s is due. */
export function looksLikeDer(algorithm: SignatureAlgorithm, value: Uint8Array): boolean {
  const isSequence = value[0] === 0x30 && value[1] === value.length - 2 && value[2] === 0x02;
  return isSequence && signatures.facts(algorithm).family === 'ec';
}
