import { type KeyObject, X509Certificate } from 'node:crypto';
import { signatures } from '../crypto/algorithms.js';
import { type PublicKey, publicKeyOf } from '../crypto/keys.js';
import { sameBytes, toHex } from '../encoding/bytes.js';
import { within } from '../errors.js';
import { refuse } from './tpm-structures.js';

/**
 * Whose quotes count. Each key that this admits must be a restricted key inside a TPM, since any other
 * can sign a quote that no TPM made. A quote cannot show this: whoever pins or certifies the key must.
 */
export interface QuoteTrust {
  /** Upper-case hex SHA-256 of each pinned SPKI. Of a pinned key's certificate, only the key counts. */
  readonly attestationKeys: readonly string[];
  /** PEM certificates, one in each entry, that directly certify attestation keys. */
  readonly roots: readonly string[];
  /** Milliseconds since 1970. */
  readonly now: number;
}

/** Object identifiers, in DER. */
const CERTIFICATE_SIGNATURES = new Set([
  '06082A8648CE3D040302', // ecdsa-with-SHA256
  '06082A8648CE3D040303', // ecdsa-with-SHA384
  '06082A8648CE3D040304', // ecdsa-with-SHA512
  '06092A864886F70D01010B', // sha256WithRSAEncryption
  '06092A864886F70D01010C', // sha384WithRSAEncryption
  '06092A864886F70D01010D', // sha512WithRSAEncryption
]);

/** The key in an attestation key's certificate, if it is pinned or certified. */
export function trustedKey(der: Uint8Array, trust: QuoteTrust): KeyObject {
  const certificate = readCertificate(der, "the attestation key's certificate");
  // Node also reads PEM, and ignores whatever follows a certificate.
  if (!sameBytes(certificate.raw, der)) refuse("the attestation key's certificate is not DER alone");
  const { algorithm, fingerprint } = strongKey(certificate, 'the attestation key');
  if (signatures.facts(algorithm).digest !== 'sha256') refuse('the attestation key is neither P-256 nor RSA');
  if (!trust.attestationKeys.includes(fingerprint)) checkCertified(certificate, fingerprint, trust);
  return certificate.publicKey;
}

function checkCertified(certificate: X509Certificate, fingerprint: string, { roots, now }: QuoteTrust): void {
  // A renewed root keeps its name and key, so several may fit.
  const issuers = roots
    .map((pem, index) => readCertificate(pem, `trusted root ${index + 1}`))
    .filter((root) => certificate.checkIssued(root) && certificate.verify(root.publicKey));
  if (issuers.length === 0) {
    refuse(`the attestation key ${fingerprint} is neither pinned nor certified by a trusted root`);
  }
  const issuer = issuers.find((root) => root.ca && isCurrent(root, now));
  if (!issuer) refuse('the root that certified the attestation key is not a current CA');
  strongKey(issuer, "the root's key");
  if (!CERTIFICATE_SIGNATURES.has(signatureAlgorithm(certificate))) {
    refuse("the attestation key's certificate is not signed by ECDSA or RSASSA with SHA-256, -384 or -512");
  }
  if (certificate.ca) refuse("the attestation key's certificate is that of a CA");
  if (!isCurrent(certificate, now)) {
    refuse(
      `the attestation key's certificate is valid only from ${certificate.validFrom} to ${certificate.validTo}`,
    );
  }
}

function readCertificate(encoded: string | Uint8Array, what: string): X509Certificate {
  try {
    const certificate = new X509Certificate(encoded);
    // The key is decoded only when it is asked for.
    if (certificate.publicKey) return certificate;
  } catch {
    // Refused below.
  }
  refuse(`${what} cannot be read as X.509`);
}

/** `PublicKey` refuses small RSA keys, unknown curves and the point at infinity. */
function strongKey(certificate: X509Certificate, what: string): PublicKey {
  return within(what, () => publicKeyOf(certificate.publicKey));
}

function isCurrent({ validFrom, validTo }: X509Certificate, now: number): boolean {
  return Date.parse(validFrom) <= now && now <= Date.parse(validTo);
}

/**
 * Node verifies a certificate's signature even over MD5 or SHA-1, and does not say which it was.
 * OpenSSL has parsed these bytes already, so this only steps over the signed part to what follows it.
 */
function signatureAlgorithm({ raw }: X509Certificate): string {
  const content = (at: number): { start: number; end: number } => {
    const first = raw.readUInt8(at + 1);
    if (first === 0x80) refuse("the attestation key's certificate is not DER");
    const lengthBytes = first > 0x80 ? first - 0x80 : 0;
    const start = at + 2 + lengthBytes;
    return { start, end: start + (lengthBytes ? raw.readUIntBE(at + 2, lengthBytes) : first) };
  };
  const signedPart = content(content(0).start);
  const identifier = content(signedPart.end).start;
  return toHex(raw.subarray(identifier, content(identifier).end));
}
