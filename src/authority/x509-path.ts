import * as pkijs from 'pkijs';
import { formatTime } from '../encoding/time.js';
import { quote } from '../errors.js';
import type { Validity } from '../objects/times.js';
import {
  allows,
  type Certificate,
  DIGITAL_SIGNATURE,
  identitiesOf,
  isIdentity,
  KEY_CERT_SIGN,
  refuse,
} from './x509-certificate.js';
import { checkNames } from './x509-names.js';

const PURPOSES = { clientAuth: '1.3.6.1.5.5.7.3.2', codeSigning: '1.3.6.1.5.5.7.3.3' } as const;
const ANY_PURPOSE = '2.5.29.37.0';
const ED25519 = '1.3.101.112';
export const STRONG_HASHES = ['SHA-256', 'SHA-384', 'SHA-512'];

/** Refuses unless the leaf leads to one of the roots, by a path that is valid now. Gives that root. */
export async function checkPath(
  leaf: Certificate,
  intermediates: readonly Certificate[],
  roots: readonly Certificate[],
  now: number,
  purpose: keyof typeof PURPOSES = 'clientAuth',
): Promise<Certificate> {
  checkLeaf(leaf);
  const path = buildPath(leaf, intermediates, roots, now);
  for (const [index, certificate] of path.entries()) {
    checkValidity(certificate, now);
    checkPurpose(certificate, purpose);
    if (index > 0) checkIssuer(certificate, leaf, path.slice(1, index));
  }
  await validateWithPkijs(path, now);
  return path.at(-1) ?? leaf;
}

/**
 * From the leaf to a root, each signed by the next. pkijs's own search cannot verify Ed25519, and never
 * ends if two CAs certify each other. This one uses each certificate once, and does not backtrack.
 */
function buildPath(
  leaf: Certificate,
  intermediates: readonly Certificate[],
  roots: readonly Certificate[],
  now: number,
): Certificate[] {
  const path = [leaf];
  for (let last = leaf; !roots.includes(last); path.push(last)) {
    const unused = [...roots, ...intermediates].filter((candidate) => !path.includes(candidate));
    last = findIssuer(last, unused, now);
  }
  return path;
}

function findIssuer(certificate: Certificate, candidates: readonly Certificate[], now: number): Certificate {
  const { label, parsed, native } = certificate;
  const algorithm = parsed.signatureAlgorithm;
  const hash = pkijs.getCrypto(true).getHashAlgorithm(algorithm);
  if (algorithm.algorithmId !== ED25519 && !STRONG_HASHES.includes(hash))
    refuse(`${label} is signed with ${hash || quote(algorithm.algorithmId)}, which is weak or unknown`);
  const named = candidates.filter((candidate) => candidate.parsed.subject.isEqual(parsed.issuer));
  if (named.length === 0) refuse(`the issuer of ${label} is neither a trusted root nor in the chain`);
  const signers = named.filter((candidate) => native.verify(candidate.native.publicKey));
  // A CA that was renewed with the same key may be there twice.
  const issuer = signers.find((signer) => isValidAt(signer, now)) ?? signers[0];
  return issuer ?? refuse(`the signature on ${label} is not its issuer's`);
}

function checkLeaf(leaf: Certificate): void {
  if (leaf.isCa) refuse(`${leaf.label} is a CA, and cannot be the leaf; the leaf comes first`);
  if (!allows(leaf, DIGITAL_SIGNATURE)) refuse(`the key usage of ${leaf.label} lacks digitalSignature`);
}

export function checkCa(certificate: Certificate): void {
  if (!certificate.isCa) refuse(`${certificate.label} is not a CA`);
  if (!allows(certificate, KEY_CERT_SIGN)) refuse(`the key usage of ${certificate.label} lacks keyCertSign`);
}

function checkIssuer(issuer: Certificate, leaf: Certificate, between: readonly Certificate[]): void {
  checkCa(issuer);
  // RFC 5280, 6.1.3 (b) and 6.1.4 (l): a CA's certificate for its own new key is exempt.
  const cas = between.filter(({ parsed }) => !parsed.subject.isEqual(parsed.issuer));
  if (cas.length > issuer.pathLength)
    refuse(`the path length of ${issuer.label} allows ${issuer.pathLength} CAs below it, not ${cas.length}`);
  for (const ca of cas) checkNames(issuer, ca, ca.altNames);
  checkNames(issuer, leaf, [...identitiesOf(leaf), ...leaf.altNames.filter((name) => !isIdentity(name))]);
}

export function checkValidity(certificate: Certificate, now: number): void {
  if (isValidAt(certificate, now)) return;
  const { label, notBefore, notAfter } = certificate;
  if (now < notBefore) refuse(`${label} is not valid until ${formatTime(notBefore)}`);
  refuse(`${label} expired at ${formatTime(notAfter)}`);
}

/** As in TLS, a CA's extended key usage limits what it can issue. */
function checkPurpose({ purposes, label }: Certificate, purpose: keyof typeof PURPOSES): void {
  if (purposes && !purposes.includes(PURPOSES[purpose]) && !purposes.includes(ANY_PURPOSE))
    refuse(`the extended key usage of ${label} lacks ${purpose}`);
}

/** RFC 5280 validation, including policies, of exactly this path. */
async function validateWithPkijs(certificates: readonly Certificate[], now: number): Promise<void> {
  const path = certificates.map(({ parsed }) => parsed);
  const { result, resultMessage, certificatePath } = await new pkijs.CertificateChainValidationEngine({
    trustedCerts: path.slice(-1),
    // The engine takes for the leaf whichever certificate is last once it has dropped duplicates.
    certs: path.slice(0, -1).reverse(),
    checkDate: new Date(now),
    findIssuer: async (certificate) => path.filter((_, index) => path[index - 1] === certificate),
  }).verify();
  if (!result) refuse(`the chain fails path validation: ${quote(resultMessage)}`);
  if (certificatePath?.[0] !== path[0]) refuse('the certificate that was validated is not the leaf');
}

function isValidAt({ notBefore, notAfter }: Validity, now: number): boolean {
  return notBefore <= now && now <= notAfter;
}
