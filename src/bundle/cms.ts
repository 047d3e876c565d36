import { fromDER, Null, ObjectIdentifier } from 'asn1js';
import * as pkijs from 'pkijs';
import { type Certificate, readPemOrDer } from '../authority/x509-certificate.js';
import { STRONG_HASHES } from '../authority/x509-path.js';
import { quote, TrustError } from '../errors.js';

const MOST = { nodes: 5000, certificates: 8 } as const;
const CONTENT_TYPE = '1.2.840.113549.1.9.3';
/** As a signature algorithm it names no hash, and the digest's is used. */
const RSA = '1.2.840.113549.1.1.1';

/**
 * Verifies a detached signature over one of `contents`. Gives the certificate whose key made it, and the others
 * that came along. None of them is trusted yet.
 * @throws TrustError if the signature does not hold.
 */
export async function verifyDetached(
  der: Uint8Array,
  contents: readonly Uint8Array[],
): Promise<{ leaf: Certificate; others: Certificate[] }> {
  const signed = readSignedData(der);
  checkShape(signed);
  const certificates = (signed.certificates ?? []).map((each) =>
    each instanceof pkijs.Certificate
      ? readPemOrDer(new Uint8Array(each.toSchema().toBER()))
      : refuse('holds something else among its certificates'),
  );
  signed.certificates = certificates.map(({ parsed }) => parsed);
  for (const content of contents) {
    const { signatureVerified, signerCertificate } = await signed
      .verify({ signer: 0, data: new Uint8Array(content).buffer, extendedMode: true })
      .catch((error: unknown) => {
        if (error instanceof pkijs.SignedDataVerifyError) return error;
        throw error;
      });
    const leaf = certificates.find(({ parsed }) => parsed === signerCertificate);
    if (!leaf) refuse("comes without its signer's certificate");
    if (signatureVerified !== true) continue;
    if (isSelfIssued(leaf) && !leaf.native.verify(leaf.native.publicKey))
      refuse('comes with a self-signed certificate that has been changed');
    return { leaf, others: certificates.filter((other) => other !== leaf) };
  }
  return refuse('does not match the bundle: one of them has changed since the signing');
}

export function isSelfIssued({ parsed }: Certificate): boolean {
  return parsed.subject.isEqual(parsed.issuer);
}

function readSignedData(der: Uint8Array): pkijs.SignedData {
  try {
    const { offset, result } = fromDER(der, { maxNodes: MOST.nodes });
    if (offset !== der.length) throw new Error(result.error);
    const { contentType, content } = new pkijs.ContentInfo({ schema: result });
    if (contentType !== pkijs.ContentInfo.SIGNED_DATA) throw new Error('it is another type of content');
    return new pkijs.SignedData({ schema: content });
  } catch (cause) {
    throw new TrustError('InvalidSignature', 'the signature is not CMS SignedData in DER', { cause });
  }
}

function checkShape(signed: pkijs.SignedData): void {
  const { encapContentInfo, signerInfos, certificates = [] } = signed;
  // Given content of its own, pkijs would verify that, and never look at the bundle.
  if (encapContentInfo.eContent) refuse('is not detached');
  const [signer, second] = signerInfos;
  if (!signer || second) refuse('must have exactly one signer');
  if (certificates.length > MOST.certificates) refuse(`has more than ${MOST.certificates} certificates`);

  const { signedAttrs, digestAlgorithm, signatureAlgorithm } = signer;
  const stated: unknown = signedAttrs?.attributes.find(({ type }) => type === CONTENT_TYPE)?.values?.[0];
  const isData = stated instanceof ObjectIdentifier && stated.getValue() === pkijs.ContentInfo.DATA;
  if (encapContentInfo.eContentType !== pkijs.ContentInfo.DATA || (signedAttrs && !isData))
    refuse('is not over plain data');

  const engine = pkijs.getCrypto(true);
  const digest = engine.getAlgorithmByOID(digestAlgorithm.algorithmId);
  const hash = 'name' in digest ? digest.name : digestAlgorithm.algorithmId;
  if (!STRONG_HASHES.includes(hash)) refuse(`uses the hash ${quote(hash)}, which is weak or unknown`);
  if (signatureAlgorithm.algorithmId !== RSA && engine.getHashAlgorithm(signatureAlgorithm) !== hash)
    refuse(`uses ${quote(signatureAlgorithm.algorithmId)}, which is not RSA or ECDSA with ${hash}`);
  if (!isConsistent(signed, signer)) refuse('states versions or algorithms that do not agree');
}

/** No signature covers these fields and pkijs ignores them, so a change to one would go unnoticed. */
function isConsistent({ version, digestAlgorithms }: pkijs.SignedData, signer: pkijs.SignerInfo): boolean {
  const { sid, digestAlgorithm, signatureAlgorithm } = signer;
  const dueVersion = sid instanceof pkijs.IssuerAndSerialNumber ? 1 : 3;
  const plain = [...digestAlgorithms, digestAlgorithm];
  if (signatureAlgorithm.algorithmId === RSA) plain.push(signatureAlgorithm);
  return (
    version === dueVersion &&
    signer.version === dueVersion &&
    digestAlgorithms.some(({ algorithmId }) => algorithmId === digestAlgorithm.algorithmId) &&
    plain.every(({ algorithmParams }) => algorithmParams === undefined || algorithmParams instanceof Null)
  );
}

function refuse(complaint: string): never {
  throw new TrustError('InvalidSignature', `the signature ${complaint}`);
}
