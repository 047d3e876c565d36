import { type Certificate, findCertificates, readPem } from '../authority/x509-certificate.js';
import { checkPath, checkValidity } from '../authority/x509-path.js';
import { sha256Hex } from '../crypto/hash.js';
import { asRefusal, TrustError, within } from '../errors.js';
import { isSelfIssued, verifyDetached } from './cms.js';

/** Whose key made a signature. Unless the signature is `valid`, anyone could have chosen the name. */
interface BundleSigner {
  /** The certificate's common name. */
  readonly name: string | undefined;
  /** SHA-256 of the certificate, in upper-case hex. */
  readonly fingerprint: string;
}

export type Signature =
  | { readonly status: 'unsigned' }
  | { readonly status: 'invalid'; readonly problem: string }
  | { readonly status: 'untrusted'; readonly signer: BundleSigner; readonly problem: string }
  | { readonly status: 'valid'; readonly signer: BundleSigner };

/** @throws TrustError `InvalidSetting` unless the text holds certificates, and all can be read. */
export function readTrusted(pem: string): Certificate[] {
  try {
    return findCertificates('the text', pem).map((block, index) =>
      within(`number ${index + 1}`, () => readPem(block)),
    );
  } catch (cause) {
    throw new TrustError('InvalidSetting', `the trusted certificates: ${asRefusal(cause).message}`, {
      cause,
    });
  }
}

/**
 * Verifies a signature, and judges its signer at `now`. The signing time is the signer's own word, and is
 * ignored. Nothing is fetched, so the revocation of certificates is not checked.
 */
export async function judgeSignature(
  { der, contents }: { der: Uint8Array; contents: readonly Uint8Array[] },
  trustedPem: string | undefined,
  now: number,
): Promise<Signature> {
  const trusted = trustedPem ? readTrusted(trustedPem) : [];
  const verified = await verifyDetached(der, contents).catch(asRefusal);
  if (verified instanceof TrustError) return { status: 'invalid', problem: verified.message };
  const { leaf, others } = verified;
  const signer = { name: leaf.commonName, fingerprint: sha256Hex(leaf.native.raw) };
  const refusal = await checkTrusted(leaf, others, trusted, now).catch(asRefusal);
  if (refusal) return { status: 'untrusted', signer, problem: refusal.message };
  return { status: 'valid', signer };
}

async function checkTrusted(
  leaf: Certificate,
  others: readonly Certificate[],
  trusted: readonly Certificate[],
  now: number,
): Promise<void> {
  // The official tool's self-signed certificate is a CA, and so could be the leaf of no path.
  if (trusted.some(({ native }) => native.raw.equals(leaf.native.raw))) return checkValidity(leaf, now);
  if (trusted.length === 0) throw new TrustError('UntrustedPublisher', 'no certificate is trusted');
  if (isSelfIssued(leaf))
    throw new TrustError('UntrustedPublisher', `${leaf.label} is self-signed, and not among those trusted`);
  await checkPath(leaf, others, trusted, now, 'codeSigning');
}
