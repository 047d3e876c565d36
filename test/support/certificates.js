import { createPrivateKey, createPublicKey, generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import * as asn1 from 'asn1js';
import * as pkijs from 'pkijs';

const DAY = 86_400_000;
const KEYS = {
  'P-256': ['ec', { namedCurve: 'P-256' }],
  'P-384': ['ec', { namedCurve: 'P-384' }],
  'P-521': ['ec', { namedCurve: 'P-521' }],
  Ed25519: ['ed25519', {}],
  RSA: ['rsa', { modulusLength: 2048 }],
  'RSA-1024': ['rsa', { modulusLength: 1024 }],
};
const SIGNATURES = {
  ec: { sha1: '1.2.840.10045.4.1', sha256: '1.2.840.10045.4.3.2', sha384: '1.2.840.10045.4.3.3' },
  rsa: { md5: '1.2.840.113549.1.1.4', sha1: '1.2.840.113549.1.1.5', sha256: '1.2.840.113549.1.1.11' },
};
const ATTRIBUTES = { CN: '2.5.4.3', O: '2.5.4.10', E: '1.2.840.113549.1.9.1' };
const KEY_USAGES = { digitalSignature: 0x80, keyEncipherment: 0x20, keyCertSign: 0x04, cRLSign: 0x02 };
const PURPOSES = {
  serverAuth: '1.3.6.1.5.5.7.3.1',
  clientAuth: '1.3.6.1.5.5.7.3.2',
  codeSigning: '1.3.6.1.5.5.7.3.3',
  any: '2.5.29.37.0',
};

/**
 * Makes a certificate, self-signed unless `issuer`, an earlier result, is given.
 *
 * `subject` is a common name or `{O, CN, E}`. A name, in `names`, `permitted` or `excluded`, is
 * `'DNS:host'`, `'URI:…'`, `'email:…'`, `'IP:1.2.3.4'` (then `/mask` in a constraint) or `{O, CN}`.
 * `keyUsage: null` leaves that extension out. `keyPem` reuses a key; `spki` states other bytes for it.
 * `extensions` are further ones, each `{id, critical, value}` with the value in DER.
 */
export function issueCertificate({
  subject = 'test',
  names = [],
  issuer,
  ca = false,
  pathLength,
  keyUsage = ca ? ['keyCertSign', 'cRLSign'] : ['digitalSignature'],
  purposes,
  permitted,
  excluded,
  extensions = [],
  notBefore = Date.now() - DAY,
  notAfter = Date.now() + DAY,
  algorithm = 'P-256',
  hash = 'sha256',
  keyPem = generateKeyPem(algorithm),
  spki = createPublicKey(keyPem).export({ type: 'spki', format: 'der' }),
} = {}) {
  const certificate = new pkijs.Certificate({
    version: 2,
    serialNumber: new asn1.Integer({ valueHex: Uint8Array.of(1, ...randomBytes(15)) }),
    subject: distinguishedName(subject),
    issuer: distinguishedName(issuer?.subject ?? subject),
    notBefore: time(notBefore),
    notAfter: time(notAfter),
    subjectPublicKeyInfo: pkijs.PublicKeyInfo.fromBER(spki),
    extensions: [
      basicConstraints(ca, pathLength),
      keyUsage && keyUsageExtension(keyUsage),
      purposes && purposesExtension(purposes),
      names.length > 0 && altNames(names),
      (permitted || excluded) && nameConstraints(permitted, excluded),
      ...extensions,
    ]
      .filter(Boolean)
      .map(
        ({ id, critical = false, value }) => new pkijs.Extension({ extnID: id, critical, extnValue: value }),
      ),
  });
  const der = signed(certificate, createPrivateKey(issuer?.keyPem ?? keyPem), hash);
  return { pem: toPem(der), der, keyPem, spki, subject };
}

/** For a TLS server on 127.0.0.1 or localhost. */
export function issueServerCertificate(issuer, options) {
  const names = ['DNS:localhost', 'IP:127.0.0.1'];
  return issueCertificate({ subject: 'localhost', names, purposes: ['serverAuth'], issuer, ...options });
}

export function issueClientCertificate(issuer, options) {
  return issueCertificate({ subject: 'client', purposes: ['clientAuth'], issuer, ...options });
}

export function toPem(der) {
  const body = der.toString('base64').replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN CERTIFICATE-----\n${body}-----END CERTIFICATE-----\n`;
}

export function generateKeyPem(algorithm) {
  const [type, options] = KEYS[algorithm];
  return generateKeyPairSync(type, options).privateKey.export({ type: 'pkcs8', format: 'pem' });
}

/** Node signs, since pkijs knows neither Ed25519 nor MD5. */
function signed(certificate, key, hash) {
  const type = key.asymmetricKeyType;
  certificate.signature = new pkijs.AlgorithmIdentifier({
    algorithmId: type === 'ed25519' ? '1.3.101.112' : SIGNATURES[type][hash],
    ...(type === 'rsa' && { algorithmParams: new asn1.Null() }),
  });
  certificate.signatureAlgorithm = certificate.signature;
  const valueHex = sign(type === 'ed25519' ? null : hash, Buffer.from(certificate.encodeTBS().toBER()), key);
  certificate.signatureValue = new asn1.BitString({ valueHex });
  return Buffer.from(certificate.toSchema(true).toBER());
}

function time(ms) {
  const value = new Date(Math.floor(ms / 1000) * 1000);
  return new pkijs.Time({ type: value.getUTCFullYear() < 2050 ? 0 : 1, value });
}

/** One attribute in each RDN, where pkijs would put them all in one. */
function distinguishedName(name) {
  const sets = Object.entries(typeof name === 'string' ? { CN: name } : name).map(([type, text]) => {
    const value = typeof text === 'string' ? new asn1.Utf8String({ value: text }) : text;
    return new asn1.Set({
      value: [new pkijs.AttributeTypeAndValue({ type: ATTRIBUTES[type], value }).toSchema()],
    });
  });
  return pkijs.RelativeDistinguishedNames.fromBER(new asn1.Sequence({ value: sets }).toBER());
}

function generalName(name) {
  if (typeof name !== 'string') return new pkijs.GeneralName({ type: 4, value: distinguishedName(name) });
  const [, form, value] = /^(\w+):(.*)$/s.exec(name);
  if (form !== 'IP') return new pkijs.GeneralName({ type: { email: 1, DNS: 2, URI: 6 }[form], value });
  const valueHex = Uint8Array.from(value.split(/[./]/), Number);
  return new pkijs.GeneralName({ type: 7, value: new asn1.OctetString({ valueHex }) });
}

function basicConstraints(cA, pathLenConstraint) {
  const value = new pkijs.BasicConstraints({ cA, ...(pathLenConstraint >= 0 && { pathLenConstraint }) });
  return { id: pkijs.id_BasicConstraints, critical: true, value: value.toSchema().toBER() };
}

function keyUsageExtension(usages) {
  const bits = usages.reduce((sum, usage) => sum | KEY_USAGES[usage], 0);
  const value = new asn1.BitString({ valueHex: Uint8Array.of(bits), unusedBits: Math.log2(bits & -bits) });
  return { id: pkijs.id_KeyUsage, critical: true, value: value.toBER() };
}

function purposesExtension(purposes) {
  const value = new pkijs.ExtKeyUsage({ keyPurposes: purposes.map((purpose) => PURPOSES[purpose]) });
  return { id: pkijs.id_ExtKeyUsage, value: value.toSchema().toBER() };
}

function altNames(names) {
  const value = new pkijs.AltName({ altNames: names.map(generalName) });
  return { id: pkijs.id_SubjectAltName, value: value.toSchema().toBER() };
}

function nameConstraints(permitted, excluded) {
  const subtrees = (names) => names.map((name) => new pkijs.GeneralSubtree({ base: generalName(name) }));
  const value = new pkijs.NameConstraints({
    ...(permitted && { permittedSubtrees: subtrees(permitted) }),
    ...(excluded && { excludedSubtrees: subtrees(excluded) }),
  });
  return { id: pkijs.id_NameConstraints, critical: true, value: value.toSchema().toBER() };
}
