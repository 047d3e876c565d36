import { X509Certificate } from 'node:crypto';
import { BaseStringBlock, BitString, fromDER } from 'asn1js';
import * as pkijs from 'pkijs';
import { PublicKey } from '../crypto/keys.js';
import { pemBlocks } from '../crypto/pem.js';
import { fromBase64, toBase64 } from '../encoding/bytes.js';
import { decodeText } from '../encoding/text.js';
import { formatTime, LATEST_TIME } from '../encoding/time.js';
import { quote, TrustError, within } from '../errors.js';
import type { TrustAnchorJson } from '../generated/types.js';
import { createTrustAnchor } from '../objects/anchor.js';
import type { Validity } from '../objects/times.js';

export interface CertifiedKey {
  readonly publicKey: PublicKey;
  /** The URI and DNS subject alternative names; the common name only if there are none. Never empty. */
  readonly names: readonly string[];
}

const MOST = { chain: 8, inputLength: 1 << 20, certificateBytes: 16_384, nodes: 500, names: 100 } as const;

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
  if (others.length >= MOST.chain) refuse(`the chain has more than ${MOST.chain} certificates`);
  const leaf = within('certificate 1', () => readPem(first));
  const intermediates = others.map((pem, index) => within(`certificate ${index + 2}`, () => readPem(pem)));
  checkLeaf(leaf);
  const path = buildPath(leaf, intermediates, readRoots(rootsPem), now);
  for (const [index, certificate] of path.entries()) {
    checkValidity(certificate, now);
    checkPurpose(certificate);
    if (index > 0) checkIssuer(certificate, leaf, path.slice(1, index));
  }
  await validateWithPkijs(path, now);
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

// Reading

interface Certificate extends Validity {
  /** What a refusal calls it. */
  readonly label: string;
  readonly parsed: pkijs.Certificate;
  readonly native: X509Certificate;
  readonly publicKey: PublicKey;
  readonly commonName: string | undefined;
  /** Those in the subject. */
  readonly emails: readonly string[];
  readonly altNames: readonly pkijs.GeneralName[];
  readonly isCa: boolean;
  readonly pathLength: number;
  readonly keyUsage: BitString | undefined;
  readonly purposes: readonly string[] | undefined;
  readonly permitted: readonly pkijs.GeneralName[];
  readonly excluded: readonly pkijs.GeneralName[];
}

const COMMON_NAME = '2.5.4.3';
const EMAIL_ADDRESS = '1.2.840.113549.1.9.1';
/** The tags of GeneralName. */
const FORM = { email: 1, dns: 2, directory: 4, uri: 6, ip: 7 } as const;
const URI = /^[a-z][a-z0-9+.-]*:[!-~]+$/i;
const DNS_NAME = /^[\w*.-]+$/;

/** The extensions that may be critical. Any certificate policy is acceptable. */
const UNDERSTOOD = new Set([
  pkijs.id_BasicConstraints,
  pkijs.id_KeyUsage,
  pkijs.id_ExtKeyUsage,
  pkijs.id_SubjectAltName,
  pkijs.id_NameConstraints,
  pkijs.id_CertificatePolicies,
]);

function readRoots(pem: string): Certificate[] {
  return findCertificates('the list of roots', pem).map((block, index) => {
    const root = within(`root ${index + 1}`, () => readPem(block));
    checkCa(root);
    return root;
  });
}

function findCertificates(source: string, input: string | Uint8Array): [string, ...string[]] {
  if (input.length > MOST.inputLength) refuse(`${source} is longer than ${MOST.inputLength} bytes`);
  const text = typeof input === 'string' ? input : orRefuse('neither PEM nor DER', () => decodeText(input));
  const [first, ...others] = pemBlocks(text, /BEGIN CERTIFICATE-/);
  return first ? [first, ...others] : refuse(`${source} holds no PEM certificate`);
}

function readPemOrDer(input: string | Uint8Array): Certificate {
  // A SEQUENCE with a long length, which is how no UTF-8 text starts.
  if (typeof input !== 'string' && input[0] === 0x30 && (input[1] ?? 0) > 0x80) return readDer(input);
  return readPem(findCertificates('the input', input)[0]);
}

function readPem(block: string): Certificate {
  const body = block.trim().split('\n').slice(1, -1).join('');
  return readDer(fromBase64(body) ?? refuse('the PEM block is not base64'));
}

function readDer(der: Uint8Array): Certificate {
  if (der.length > MOST.certificateBytes) refuse(`the certificate is over ${MOST.certificateBytes} bytes`);
  return orRefuse('not a well-formed X.509 certificate', () => {
    // DER has one reading, so pkijs and OpenSSL see the same certificate. Given DER, OpenSSL would
    // first search it for PEM, and so could read another certificate that is quoted inside it.
    const { offset, result } = fromDER(der, { maxNodes: MOST.nodes });
    if (offset === -1) throw new Error(result.error);
    const parsed = new pkijs.Certificate({ schema: result });
    const body = toBase64(der).replace(/.{1,64}/g, '$&\n');
    const native = new X509Certificate(`-----BEGIN CERTIFICATE-----\n${body}-----END CERTIFICATE-----\n`);
    const extensions = readExtensions(parsed.extensions ?? []);
    const commonName = attributes(parsed, COMMON_NAME).at(-1);
    const shown = commonName ?? extensions.altNames.find(isIdentity)?.value ?? native.serialNumber;
    return {
      label: `the certificate ${quote(shown)}`,
      parsed,
      native,
      publicKey: readKey(native),
      commonName,
      emails: attributes(parsed, EMAIL_ADDRESS),
      ...readValidity(parsed),
      ...extensions,
    };
  });
}

function readKey({ publicKey }: X509Certificate): PublicKey {
  // Exporting the point at infinity throws, whereas asking for its details aborts Node 20.
  publicKey.export({ type: 'spki', format: 'der' });
  return new PublicKey(publicKey);
}

function readValidity(parsed: pkijs.Certificate): Validity {
  const notBefore = parsed.notBefore.value.getTime();
  const notAfter = parsed.notAfter.value.getTime();
  if (!(notBefore >= 0 && notBefore <= notAfter && notAfter <= LATEST_TIME))
    refuse('the validity is not a period within the years 1970 to 9999');
  return { notBefore, notAfter };
}

function readExtensions(extensions: readonly pkijs.Extension[]) {
  const byId = new Map<string, pkijs.Extension>();
  for (const extension of extensions) {
    const id = extension.extnID;
    if (byId.has(id)) refuse(`the extension ${quote(id)} appears twice`);
    if (extension.critical && !UNDERSTOOD.has(id)) refuse(`the critical extension ${quote(id)} is unknown`);
    byId.set(id, extension);
  }
  const read = <T extends object>(id: string, type: new () => T): T | undefined => {
    if (!byId.has(id)) return undefined;
    // For a value that it cannot parse, pkijs gives an empty one, which would constrain nothing.
    const value: unknown = byId.get(id)?.parsedValue;
    if (value instanceof type && !('parsingError' in value && value.parsingError)) return value;
    return refuse(`the extension ${quote(id)} is malformed`);
  };
  const basic = read(pkijs.id_BasicConstraints, pkijs.BasicConstraints);
  const constraints = read(pkijs.id_NameConstraints, pkijs.NameConstraints);
  const altNames = read(pkijs.id_SubjectAltName, pkijs.AltName)?.altNames ?? [];
  const permitted = constraints?.permittedSubtrees?.map(({ base }) => base) ?? [];
  const excluded = constraints?.excludedSubtrees?.map(({ base }) => base) ?? [];
  if (altNames.length + permitted.length + excluded.length > MOST.names)
    refuse(`there are more than ${MOST.names} names and name constraints`);
  const pathLength = basic?.pathLenConstraint ?? Number.POSITIVE_INFINITY;
  return {
    altNames,
    permitted,
    excluded,
    isCa: basic?.cA === true,
    pathLength: typeof pathLength === 'number' ? pathLength : Number(pathLength.toBigInt()),
    keyUsage: read(pkijs.id_KeyUsage, BitString),
    purposes: read(pkijs.id_ExtKeyUsage, pkijs.ExtKeyUsage)?.keyPurposes,
  };
}

function attributes({ subject }: pkijs.Certificate, id: string): string[] {
  return subject.typesAndValues
    .filter(({ type }) => type === id)
    .map(({ value }) =>
      value instanceof BaseStringBlock ? value.getValue() : refuse(`the subject's ${quote(id)} is not text`),
    );
}

function isIdentity({ type }: pkijs.GeneralName): boolean {
  return type === FORM.uri || type === FORM.dns;
}

/**
 * The names that a certificate vouches for. Callers get bare text, so its look must fix its form: otherwise
 * a URI written as a DNS name or as a common name would escape the constraints on URIs.
 */
function identitiesOf({ altNames, commonName, label }: Certificate): pkijs.GeneralName[] {
  const names = altNames.filter(isIdentity);
  for (const { type, value } of names) {
    if (!(type === FORM.uri ? URI : DNS_NAME).test(value))
      refuse(`the name ${quote(value)} in ${label} is malformed`);
  }
  if (names.length > 0 || !commonName) return names;
  if (/\p{C}/u.test(commonName)) refuse(`the common name of ${label} holds a control character`);
  return [new pkijs.GeneralName({ type: commonName.includes(':') ? FORM.uri : FORM.dns, value: commonName })];
}

function namesOf(certificate: Certificate): [string, ...string[]] {
  const [first, ...others] = identitiesOf(certificate).map(({ value }): string => value);
  return first ? [first, ...others] : refuse(`${certificate.label} has no URI, DNS name or common name`);
}

// The path

const DIGITAL_SIGNATURE = 0x80;
const KEY_CERT_SIGN = 0x04;
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';
const ANY_PURPOSE = '2.5.29.37.0';
const ED25519 = '1.3.101.112';
const STRONG_HASHES = ['SHA-256', 'SHA-384', 'SHA-512'];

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

function checkCa(certificate: Certificate): void {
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

function checkValidity(certificate: Certificate, now: number): void {
  if (isValidAt(certificate, now)) return;
  const { label, notBefore, notAfter } = certificate;
  if (now < notBefore) refuse(`${label} is not valid until ${formatTime(notBefore)}`);
  refuse(`${label} expired at ${formatTime(notAfter)}`);
}

/** As in TLS, a CA's extended key usage limits what it can issue. */
function checkPurpose({ purposes, label }: Certificate): void {
  if (purposes && !purposes.includes(CLIENT_AUTH) && !purposes.includes(ANY_PURPOSE))
    refuse(`the extended key usage of ${label} lacks clientAuth`);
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

function allows({ keyUsage }: Certificate, anyOf: number): boolean {
  return !keyUsage || ((keyUsage.valueBlock.valueHexView[0] ?? 0) & anyOf) !== 0;
}

// Name constraints: RFC 5280, 4.2.1.10. pkijs ignores those of a root, lets a CA widen those of its issuer,
// and passes all the names of a form if one is permitted.

const HOST = /^(?:[\w-]+\.)*[\w-]+$/;
/** A URI whose host no parser could read otherwise: no user, no escapes, no IP address. */
const URI_HOST = /^[^:]+:\/\/((?:[\w-]+\.)*[a-z][\w-]*)(?::\d+)?(?:[/?#]|$)/i;

/** A name that cannot be compared with a constraint on its form is refused. */
function checkNames(issuer: Certificate, subject: Certificate, altNames: readonly pkijs.GeneralName[]): void {
  const { parsed, emails } = subject;
  const names = [...altNames, ...emails.map((value) => new pkijs.GeneralName({ type: FORM.email, value }))];
  if (parsed.subject.typesAndValues.length > 0)
    names.push(new pkijs.GeneralName({ type: FORM.directory, value: parsed.subject }));
  for (const name of names) {
    const compare = (bases: readonly pkijs.GeneralName[]) =>
      bases.filter(({ type }) => type === name.type).map((base) => isWithin(name, base));
    const permitted = compare(issuer.permitted);
    const isPermitted = permitted.length === 0 || permitted.includes(true);
    if (isPermitted && compare(issuer.excluded).every((inside) => inside === false)) continue;
    const shown = typeof name.value === 'string' ? `the name ${quote(name.value)}` : 'a name';
    refuse(`${shown} in ${subject.label} breaks the name constraints of ${issuer.label}`);
  }
}

/** Undefined if that cannot be told. */
function isWithin({ type, value: name }: pkijs.GeneralName, { value: base }: pkijs.GeneralName) {
  switch (type) {
    case FORM.dns:
      return isHostWithin(name, base) || isHostWithin(name, base.replace(/^\.?/, '.'));
    case FORM.uri:
      return isHostWithin(URI_HOST.exec(name)?.[1], base);
    case FORM.email:
      if (base.includes('@')) return name.toLowerCase() === base.toLowerCase();
      return isHostWithin(/^[^@]+@(.+)$/.exec(name)?.[1], base);
    case FORM.ip:
      return isAddressWithin(name.valueBlock.valueHexView, base.valueBlock.valueHexView);
    case FORM.directory:
      return isDirectoryWithin(name, base);
    default:
      return undefined;
  }
}

/** A base with a leading dot stands for the hosts below it, and an empty one for all. */
function isHostWithin(host: string | undefined, base: string): boolean | undefined {
  if (!host || !HOST.test(host)) return undefined;
  if (base === '') return true;
  if (!HOST.test(base.replace(/^\./, ''))) return undefined;
  const [name, domain] = [host.toLowerCase(), base.toLowerCase()];
  return domain.startsWith('.') ? name.endsWith(domain) : name === domain;
}

/** `range` is an address and then its mask. */
function isAddressWithin(address: Uint8Array, range: Uint8Array): boolean {
  if (range.length !== address.length * 2) return false;
  return address.every((byte, at) => ((byte ^ (range[at] ?? 0)) & (range[address.length + at] ?? 0)) === 0);
}

function isDirectoryWithin(name: pkijs.RelativeDistinguishedNames, base: pkijs.RelativeDistinguishedNames) {
  return base.typesAndValues.every((attribute, index) => name.typesAndValues[index]?.isEqual(attribute));
}

// Refusing

function orRefuse<T>(problem: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    if (cause instanceof TrustError && cause.code !== 'MalformedText') throw cause;
    throw new TrustError('InvalidCertificate', `the input is ${problem}`, { cause });
  }
}

function refuse(problem: string): never {
  throw new TrustError('InvalidCertificate', problem);
}
