import { X509Certificate } from 'node:crypto';
import { BaseStringBlock, BitString, fromDER } from 'asn1js';
import * as pkijs from 'pkijs';
import { type PublicKey, publicKeyOf } from '../crypto/keys.js';
import { pemBlocks } from '../crypto/pem.js';
import { fromBase64, toBase64 } from '../encoding/bytes.js';
import { decodeText } from '../encoding/text.js';
import { LATEST_TIME } from '../encoding/time.js';
import { orRefuse, quote, TrustError } from '../errors.js';
import type { Validity } from '../objects/times.js';
import { isDerCertificate } from './x509-der.js';

/** One certificate, read but not yet trusted. */
export interface Certificate extends Validity {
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

const MOST = { inputLength: 1 << 20, certificateBytes: 16_384, nodes: 500, names: 100 } as const;
export const DIGITAL_SIGNATURE = 0x80;
export const KEY_CERT_SIGN = 0x04;
const COMMON_NAME = '2.5.4.3';
const EMAIL_ADDRESS = '1.2.840.113549.1.9.1';
/** The tags of GeneralName. */
export const FORM = { email: 1, dns: 2, directory: 4, uri: 6, ip: 7 } as const;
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

export function findCertificates(source: string, input: string | Uint8Array): [string, ...string[]] {
  if (input.length > MOST.inputLength) refuse(`${source} is longer than ${MOST.inputLength} bytes`);
  const text =
    typeof input === 'string'
      ? input
      : orRefuse('InvalidCertificate', 'the input is neither PEM nor DER', () => decodeText(input));
  const [first, ...others] = pemBlocks(text, /BEGIN CERTIFICATE-/);
  return first ? [first, ...others] : refuse(`${source} holds no PEM certificate`);
}

export function readPemOrDer(input: string | Uint8Array): Certificate {
  if (typeof input !== 'string' && isDerCertificate(input)) return readDer(input);
  return readPem(findCertificates('the input', input)[0]);
}

export function readPem(block: string): Certificate {
  const body = block.trim().split('\n').slice(1, -1).join('');
  return readDer(fromBase64(body) ?? refuse('the PEM block is not base64'));
}

function readDer(der: Uint8Array): Certificate {
  if (der.length > MOST.certificateBytes) refuse(`the certificate is over ${MOST.certificateBytes} bytes`);
  const problem = 'the input is not a well-formed X.509 certificate';
  return orRefuse('InvalidCertificate', problem, () => parseDer(der), [
    'InvalidCertificate',
    'UnsupportedAlgorithm',
  ]);
}

function parseDer(der: Uint8Array): Certificate {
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
    publicKey: publicKeyOf(native.publicKey),
    commonName,
    emails: attributes(parsed, EMAIL_ADDRESS),
    ...readValidity(parsed),
    ...extensions,
  };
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

export function isIdentity({ type }: pkijs.GeneralName): boolean {
  return type === FORM.uri || type === FORM.dns;
}

/**
 * The names that a certificate vouches for. Callers get bare text, so its look must fix its form: otherwise
 * a URI written as a DNS name or as a common name would escape the constraints on URIs.
 */
export function identitiesOf({ altNames, commonName, label }: Certificate): pkijs.GeneralName[] {
  const names = altNames.filter(isIdentity);
  for (const { type, value } of names) {
    if (!(type === FORM.uri ? URI : DNS_NAME).test(value))
      refuse(`the name ${quote(value)} in ${label} is malformed`);
  }
  if (names.length > 0 || !commonName) return names;
  if (/\p{C}/u.test(commonName)) refuse(`the common name of ${label} holds a control character`);
  return [new pkijs.GeneralName({ type: commonName.includes(':') ? FORM.uri : FORM.dns, value: commonName })];
}

export function namesOf(certificate: Certificate): [string, ...string[]] {
  const [first, ...others] = identitiesOf(certificate).map(({ value }): string => value);
  return first ? [first, ...others] : refuse(`${certificate.label} has no URI, DNS name or common name`);
}

export function allows({ keyUsage }: Certificate, anyOf: number): boolean {
  return !keyUsage || ((keyUsage.valueBlock.valueHexView[0] ?? 0) & anyOf) !== 0;
}

export function refuse(problem: string): never {
  throw new TrustError('InvalidCertificate', problem);
}
