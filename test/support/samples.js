import { createHash } from 'node:crypto';
import { canonicalBytes } from '../../src/encoding/canonical.js';
import { signStatement } from '../../src/objects/statement.js';
import { Verifier } from '../../src/verify/index.js';
import { party } from './parties.js';
import { edited, valueAt } from './values.js';

// Objects with every member, written out from the standard instead of by the code under test.
// In a template, a name that ends in ? is optional.

export const EDITIONS = ['prose', 'schema'];
export const NOW = Date.parse('2026-09-25T22:00:00Z');
export const HOUR = 3_600_000;
export const ISSUER = party('urn:example:anchor');
export const INSTANCE = party('aim/é #1 100%');
export const ROLES = ['AIF-CII-ROLE-SIGNER', 'AIF-CII-ROLE-DECRYPTOR'];
export const PAYLOAD = Buffer.from('the bytes as sent');

const SHA256 = 'PTF-ALGO-HASH-SHA256';
export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex').toUpperCase();
export const iso = (offset) => new Date(NOW + offset).toISOString();

const CONTEXT = { 'MInstanceID?': 'm', 'UEnvironmentID?': 'u' };
const time = (offset) => ({
  Header: 'OSD-TIM-V1.5',
  ...CONTEXT,
  TimeID: 't',
  Data: iso(offset),
  'Accuracy?': { mode: 'numeric', 'single?': { plusMinus: 1, timeUnit: '01' } },
});
const simpleTime = (offset) => ({
  Header: 'OSD-STM-V1.5',
  ...CONTEXT,
  SimpleTimeID: 't',
  SimpleTimeData: [
    {
      FlagsByte: 3,
      StartTime: NOW + offset,
      EndTime: NOW + offset,
      'AccuracyMode?': 'single',
      AccuracyPlusMinus: 0,
    },
  ],
});
const METADATA = {
  'DataXMData?': {
    Header: 'PTF-DEM-V1.0',
    DataID: 'd',
    'DataType?': 'OSD-BTO-V1.5',
    Source: [{ AIMID: 'a' }, { ImplementerAIMID: 'i' }],
    'Authorisations?': [{ AIMInstance: [{ AIMType: 'MMC-ASR-V2.5' }], Data: [{ DataID: 'd' }] }],
    'Confidence?': 0.5,
  },
  'DescrMetadata?': 'for people',
};
const TRACE = { Header: 'AIF-TRC-V3.0', TraceID: 'r', 'Source?': [{ ProcessID: 'p' }] };

const PROSE_SECURITY = {
  Header: 'AIF-SEC-V3.0',
  Security: {
    Identity: {
      Issuer: 'https://example.org/issuer',
      'CredentialType?': 'x509',
      'CredentialRef?': 'a reference',
      'Source?': [
        { ProcessID: ISSUER.id },
        { AIMInstance: { Header: 'AIF-AMI-V3.0', AIMInstanceID: 'a', AIMInstance: [{ AIMID: 'a' }] } },
      ],
    },
    Transmission: { Protocol: 'MQTT', 'Version?': '5', 'ChannelId?': 'a label' },
    Integrity: {
      Hash: { Algorithm: 'SHA-256', Value: sha256(PAYLOAD) },
      'Signature?': { Algorithm: 'ECDSA-P256-SHA256', Value: 'AA', 'PublicKeyId?': ISSUER.id },
    },
    'Encryption?': {
      'Algorithm?': 'AES-256-GCM',
      'KeyId?': 'k',
      'IV?': 'iv',
      'AAD?': 'aad',
      'CiphertextRef?': 'c',
    },
    'Timestamps?': { 'SignedAt?': time(0), 'EncryptedAt?': time(0) },
  },
};

const SCHEMA_SECURITY = {
  Header: 'PTF-SEC-V1.0',
  ...CONTEXT,
  'SecurityID?': 's',
  'SecurityTime?': simpleTime(0),
  Identity: {
    Issuer: 'https://example.org/issuer',
    'CredentialType?': ['PKI-X509'],
    'CredentialRef?': 'urn:example:credential',
    'Source?': ['urn:example:source', { Header: 'PTF-PRI-V1.0', ProcessInstanceID: 'p' }],
  },
  Transmission: {
    Protocol: 'MQTT',
    'Version?': '5',
    'ChannelId?': '123e4567-e89b-42d3-a456-426614174000',
    'Binding?': 'b',
  },
  Integrity: {
    'Hash?': { Algorithm: SHA256, Value: sha256(PAYLOAD) },
    KeyID: ISSUER.id,
    'Signature?': '00',
    'Payloads?': [{ Reference: 'r', Length: 1, Hash: sha256('p') }],
  },
  'Encryption?': {
    'Algorithm?': ['AES-256-GCM'],
    'KeyId?': 'urn:example:key',
    'IV?': '00'.repeat(12),
    'AAD?': 'YWFk',
    'CiphertextRef?': 'urn:example:ciphertext',
  },
  'Authentication?': { 'Token?': 'dA==', 'Format?': ['mTLS'], 'Trace?': TRACE },
  'Authorization?': { 'SignedDecision?': 'ZA==', 'Format?': ['RBAC'], 'Trace?': TRACE },
  'Attestation?': { 'Evidence?': 'ZQ==', 'Format?': ['TPM-RemoteAttestation'], 'Trace?': TRACE },
  'Freshness?': {
    'Nonce?': 'n',
    'Sequence?': 1,
    'Timestamp?': time(0),
    'Format?': ['Nonces'],
    'Trace?': TRACE,
  },
  'AuditChainHash?': sha256('a'),
  'Timestamps?': { 'SignedAt?': simpleTime(0), 'EncryptedAt?': simpleTime(0) },
  'DescrMetadata?': 'for people',
};

export function templates(edition, { issuer = ISSUER, instance = INSTANCE } = {}) {
  const prose = edition === 'prose';
  const inSchema = (members) => (prose ? {} : members);
  const requiredInProse = (name) => (prose ? name : `${name}?`);
  const bound = prose ? time : simpleTime;
  const key = ({ signer: { publicKey } }, encoding) => ({
    Algorithm: publicKey.algorithm,
    [encoding]: 'spki',
    KeyValue: Buffer.from(publicKey.spki).toString(prose ? 'base64url' : 'hex'),
  });
  const signature = ({ id, signer }, name = 'Signature') =>
    prose ? { [name]: { Algorithm: signer.publicKey.algorithm, Value: 'AA' } } : { KeyID: id, [name]: '00' };
  const credential = (validity) => ({
    'MInstanceID?': 'm',
    ...inSchema(CONTEXT),
    Issuer: { Name: 'Example', KeyID: issuer.id },
    Validity: { NotBefore: iso(0), NotAfter: iso(HOUR), ...validity },
    ...signature(issuer),
    ...METADATA,
  });
  const message = (type, sender) => ({
    Header: 'PTF-MSG-V1.0',
    ...inSchema(CONTEXT),
    MessageType: type,
    MessageID: 'message-1',
    MessageTime: time(0),
    ...signature(sender),
    ...METADATA,
  });

  const anchor = {
    Header: 'PTF-TRA-V1.0',
    ...inSchema({ 'MInstanceID?': 'm' }),
    AnchorID: issuer.id,
    'AnchorTime?': time(-HOUR),
    PublicKey: key(issuer, requiredInProse('KeyEncoding')),
    Validity: { NotBefore: bound(-HOUR), NotAfter: bound(48 * HOUR) },
    'Policies?': {
      'AllowedAIMInstances?': ['aim/*'],
      'AllowedProcessInstances?': ['process/*'],
      'AllowedAlgorithms?': ['PTF-ALGO-*'],
      'MaxCredentialLifetime?': 'P1D',
    },
    'Revocation?': {
      'CRL?': 'https://example.org/list',
      'OCSP?': 'https://example.org/status',
      'LastUpdated?': iso(0),
    },
    ...METADATA,
  };
  const cii = {
    Header: 'PTF-CII-V1.0',
    'MInstanceID?': 'm',
    [requiredInProse('CryptographicInstanceID')]: instance.id,
    [requiredInProse('CryptographicInstanceTime')]: iso(0),
    CryptographicBinding: {
      PublicKey: key(instance, 'KeyEncoding?'),
      'KeyDerivation?': { 'Method?': 'direct', 'Context?': 'c' },
    },
    'InstanceAttributes?': {
      'InstanceType?': 'software',
      'Implementation?': 'i',
      'InstanceClass?': ROLES.join(' '),
    },
    'Provenance?': { 'Manufacturer?': 'm', 'CreationTime?': iso(0), 'SerialOrSeedID?': 's' },
    Integrity: {
      Fingerprint: { Algorithm: SHA256, Value: sha256(instance.signer.publicKey.spki) },
      ...signature(instance, 'Signature?'),
    },
    ...METADATA,
  };
  const instanceCredential = {
    Header: 'PTF-ICR-V1.0',
    'InstanceCredentialID?': 'icr-1',
    'InstanceCredentialTime?': time(0),
    Subject: { InstanceType: 'AIMInstance', InstanceID: instance.id, 'Specification?': 'MMC-ASR-V2.5' },
    CII: { HashAlgorithm: SHA256, Hash: '00' },
    'Evidence?': [{ Type: 'any', Value: 'AQID' }],
    ...credential({ 'Scope?': 's' }),
  };
  const lifecycleCredential = {
    Header: 'PTF-PLC-V1.0',
    'ProcessLifecycleCredentialID?': 'plc-1',
    'ProcessLifecycleCredentialTime?': time(0),
    ProcessInstanceID: instance.id,
    LifecycleState: 'Running',
    'Evidence?': [
      { Type: 'AIF-EVID-CODE-HASH', Value: 'YWJj', 'HashAlgorithm?': SHA256, 'HashValue?': sha256('abc') },
    ],
    ...credential(),
  };
  const request = {
    ...message('TrustRequest', issuer),
    RequesterID: issuer.id,
    Request: {
      [requiredInProse('Operation')]: 'EstablishTrust',
      [requiredInProse('TargetType')]: 'CII',
      [requiredInProse('TargetID')]: instance.id,
    },
    ...inSchema({
      'ResponderID?': 'responder',
      'Presentation?': {
        CII: cii,
        InstanceCredential: instanceCredential,
        'CredentialChain?': [{ CII: cii, InstanceCredential: instanceCredential }],
        'ProcessLifecycleCredential?': lifecycleCredential,
        'AttestationEvidence?': {
          Header: 'PTF-ATE-V1.0',
          EvidenceItems: [{ Type: 'AIF-EVID-CUSTOM', Value: 'AB' }],
        },
      },
    }),
  };
  const response = {
    ...message('TrustResponse', issuer),
    ResponderID: issuer.id,
    Response: { [requiredInProse('Status')]: 'Success', 'Reason?': 'why', 'Result?': 'what' },
    ...inSchema({ 'RequesterID?': 'requester', 'Presentation?': { TrustAnchor: anchor } }),
  };
  const security = prose ? PROSE_SECURITY : SCHEMA_SECURITY;
  return { anchor, cii, instanceCredential, lifecycleCredential, request, response, security };
}

/** The object that a template describes, with every member. */
export function filled(template) {
  return JSON.parse(JSON.stringify(template).replaceAll('?":', '":'));
}

/** Changes an object, and then signs it afresh in the edition that it has. */
export function resigned(json, changes = {}, { signer } = ISSUER) {
  const copy = edited(json, changes);
  const path =
    [['Integrity'], ['Security', 'Integrity'], ['SecurityData', 'Integrity']].find(([top]) => copy[top]) ??
    [];
  const holder = valueAt(copy, path);
  const bytes = Buffer.from(signer.sign(canonicalBytes(copy, [...path, 'Signature'])));
  if (typeof holder.Signature === 'string') holder.Signature = bytes.toString('hex').toUpperCase();
  else holder.Signature.Value = bytes.toString('base64url');
  return copy;
}

/** One object of each type, signed, and all valid at NOW. */
export function samples(edition, { issuer = ISSUER, instance = INSTANCE } = {}) {
  const all = filled(templates(edition, { issuer, instance }));
  const cii = resigned(all.cii, {}, instance);
  const sign = (name, changes) => resigned(all[name], changes, issuer);
  return {
    anchor: all.anchor,
    cii,
    instanceCredential: sign('instanceCredential', { 'CII.Hash': sha256(canonicalBytes(cii)) }),
    lifecycleCredential: sign('lifecycleCredential'),
    request: sign('request'),
    response: sign('response'),
    security: resigned(all.security),
  };
}

export function securedMessage(security, payload = PAYLOAD) {
  return { Security: security, Payload: payload.toString('base64url') };
}

export function anchorOf(issuer) {
  return filled(templates('prose', { issuer }).anchor);
}

export function history(members) {
  return { Successions: [], Withdrawals: [], Recoveries: [], ...members };
}

export function revocationList(members = {}, by = ISSUER) {
  const list = {
    Epoch: 1,
    Number: 1,
    IssuedAt: iso(0),
    ExpiresAt: iso(HOUR / 2),
    Entries: [],
    History: history(),
  };
  return signStatement(by, { Type: 'mpai-ptf/revocation-list', ...list, ...members });
}

export function credentialStatus(by = ISSUER) {
  const status = { CredentialID: 'plc-1', Status: 'Good', IssuedAt: iso(0), ExpiresAt: iso(HOUR / 2) };
  return signStatement(by, { Type: 'mpai-ptf/credential-status', ...status });
}

export function succession(from, to, acceptance = {}) {
  const Acceptance = signStatement(to, {
    Type: 'mpai-ptf/succession-acceptance',
    PredecessorID: from.id,
    PredecessorFingerprint: from.signer.publicKey.fingerprint,
    Successor: anchorOf(to),
    ...acceptance,
  });
  return signStatement(from, { Type: 'mpai-ptf/succession', Acceptance });
}

/** A Verifier that trusts ISSUER, with its clock `after` milliseconds past NOW. */
export function verifier({ after = 0, ...options } = {}) {
  return new Verifier({
    anchors: [anchorOf(ISSUER)],
    revocations: 'skip-revocation-check',
    clock: () => NOW + after,
    ...options,
  });
}
