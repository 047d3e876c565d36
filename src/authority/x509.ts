import type { PublicKey } from '../crypto/keys.js';
import { within } from '../errors.js';
import type { TrustAnchorJson } from '../generated/types.js';
import { createTrustAnchor } from '../objects/anchor.js';
import {
  allows,
  type Certificate,
  DIGITAL_SIGNATURE,
  findCertificates,
  KEY_CERT_SIGN,
  namesOf,
  readPem,
  readPemOrDer,
  refuse,
} from './x509-certificate.js';
import { checkCa, checkPath } from './x509-path.js';

export interface CertifiedKey {
  readonly publicKey: PublicKey;
  /** The URI and DNS subject alternative names; the common name only if there are none. Never empty. */
  readonly names: readonly string[];
}

const LONGEST_CHAIN = 8;

/**
 * Validates a client's chain, leaf first, up to one of the roots. Nothing is fetched, so revocation is not
 * checked; nor is it proved that the caller holds the key. Like the other exports, it refuses with
 * `InvalidCertificate`, or `UnsupportedAlgorithm` for a key that is weak or of another type.
 */
export async function checkCertificateChain(
  chainPem: string,
  rootsPem: string,
  now: number,
): Promise<CertifiedKey> {
  const [first, ...others] = findCertificates('the chain', chainPem);
  if (others.length >= LONGEST_CHAIN) refuse(`the chain has more than ${LONGEST_CHAIN} certificates`);
  const leaf = within('certificate 1', () => readPem(first));
  const intermediates = others.map((pem, index) => within(`certificate ${index + 2}`, () => readPem(pem)));
  await checkPath(leaf, intermediates, readRoots(rootsPem), now);
  return { publicKey: leaf.publicKey, names: namesOf(leaf) };
}

/** Refuses unless there is at least one certificate, and each is a CA that a chain could end in. */
export function checkRoots(rootsPem: string): void {
  readRoots(rootsPem);
}

/** An anchor with the key, validity and first name of a certificate in PEM or DER. Of several, the first. */
export function anchorFromCertificate(certificate: string | Uint8Array): TrustAnchorJson {
  const read = readPemOrDer(certificate);
  if (!allows(read, DIGITAL_SIGNATURE | KEY_CERT_SIGN))
    refuse(`the key usage of ${read.label} allows neither digitalSignature nor keyCertSign`);
  const { publicKey, notBefore, notAfter } = read;
  return createTrustAnchor({ id: namesOf(read)[0], publicKey, notBefore, notAfter });
}

function readRoots(pem: string): Certificate[] {
  return findCertificates('the list of roots', pem).map((block, index) => {
    const root = within(`root ${index + 1}`, () => readPem(block));
    checkCa(root);
    return root;
  });
}
