import { describe, expect, test } from 'vitest';
import { readAnchor } from '../../src/objects/anchor.js';
import { readInstanceCredential, readLifecycleCredential } from '../../src/objects/credential.js';
import { readIdentity } from '../../src/objects/identity.js';
import { readSecurity } from '../../src/objects/security.js';
import { readTrustMessage } from '../../src/objects/trust-message.js';
import { EDITIONS, filled, iso, NOW, templates } from '../support/samples.js';
import { edited, outcome, pathsOf, valueAt } from '../support/values.js';

const READERS = {
  anchor: readAnchor,
  cii: readIdentity,
  instanceCredential: readInstanceCredential,
  lifecycleCredential: readLifecycleCredential,
  request: readTrustMessage,
  response: readTrustMessage,
  security: readSecurity,
};
const OBJECTS = Object.fromEntries(EDITIONS.map((edition) => [edition, filled(templates(edition))]));
const read = (edition, type, changes) =>
  outcome(() => READERS[type](edited(OBJECTS[edition][type], changes)));
const MALFORMED = /^Malformed(Object|CII): /;
/** A refusal names the member or, where there is a choice of shapes, what one of them needs. */
const naming = (member) =>
  new RegExp(
    `${MALFORMED.source}.*("${member}"|Presentation lacks|must be (an object with|a Process Instance))`,
  );

describe.each(EDITIONS.flatMap((edition) => Object.keys(READERS).map((type) => [edition, type])))(
  '%s %s',
  (edition, type) => {
    const template = templates(edition)[type];
    const members = pathsOf(template).map((path) => ({
      at: path.join('.').replaceAll('?', ''),
      value: valueAt(template, path),
      optional: path.at(-1).endsWith('?'),
      isItem: /^\d+$/.test(path.at(-1)),
    }));

    test('is accepted with every member, and without any one that is optional', () => {
      expect(read(edition, type, {})).toBe('accepted');
      for (const { at } of members.filter(({ optional }) => optional)) {
        // Without KeyEncoding this SPKI would be taken for a raw key. A CII must be self-signed here.
        if (at.endsWith('KeyEncoding') || (type === 'cii' && at === 'Integrity.Signature')) continue;
        expect(read(edition, type, { [at]: undefined }), at).toBe('accepted');
      }
    });

    test('is refused without any one required member', () => {
      for (const { at } of members.filter(({ optional, isItem }) => !optional && !isItem))
        expect(read(edition, type, { [at]: undefined }), at).toMatch(naming(at.split('.').at(-1)));
    });

    test('is refused with an undeclared member at any depth', () => {
      const objects = members.filter(({ value }) => value.constructor === Object).map(({ at }) => `${at}.`);
      for (const place of ['', ...objects])
        expect(read(edition, type, { [`${place}Extra`]: 1 }), place).toMatch(naming('Extra'));
    });

    test('is refused with null or another type in any place', () => {
      for (const { at, value } of members)
        for (const wrong of [null, typeof value === 'number' ? '1' : 1])
          expect(read(edition, type, { [at]: wrong }), at).toMatch(MALFORMED);
    });
  },
);

const BOTH = EDITIONS;
const PROSE = ['prose'];
const SCHEMA = ['schema'];
const each = (editions, type, at, values, result) =>
  values.map((value) => [editions, type, { [at]: value }, result]);
const STATES = ['Created', 'Configured', 'Running', 'Suspended', 'Terminated', 'Destroyed'];
const { Security } = OBJECTS.prose.security;

test.each([
  [PROSE, 'lifecycleCredential', { Header: 'PTF-PLC-V12.34' }, /^accepted/],
  [SCHEMA, 'lifecycleCredential', { Header: 'PTF-PLC-V1.1' }, /Header must be version V1.0/],
  ...Object.keys(READERS).map((type) => [BOTH, type, { Header: 'PTF-XYZ-V1.0' }, /Header must be/]),
  ...each(BOTH, 'lifecycleCredential', 'LifecycleState', STATES, /^accepted/),
  [BOTH, 'lifecycleCredential', { LifecycleState: 'Stopped' }, /LifecycleState must be one of Created/],
  [BOTH, 'lifecycleCredential', { LifecycleState: 'running' }, /not "running"; did you mean "Running"\?/],
  [
    BOTH,
    'lifecycleCredential',
    { 'Validity.NotAfter': undefined, 'Validity.notAfter': iso(0) },
    /"notAfter"; did you mean "NotAfter"/,
  ],
  [BOTH, 'lifecycleCredential', { Evidense: [] }, /"Evidense"; did you mean "Evidence"/],
  [
    BOTH,
    'lifecycleCredential',
    { 'Validity.NotAfter': iso(-1) },
    /^MalformedTime: Validity.NotAfter is before/,
  ],
  [
    BOTH,
    'lifecycleCredential',
    { 'Validity.NotAfter': '2027-02-30T00:00:00Z' },
    /^MalformedTime: Validity.NotAfter: .*calendar/,
  ],
  [
    BOTH,
    'lifecycleCredential',
    { 'ProcessLifecycleCredentialTime.Data': 'now' },
    /^MalformedTime: ProcessLifecycleCredentialTime/,
  ],
  [BOTH, 'lifecycleCredential', { 'Evidence.0.Type': 'hash' }, /Evidence.0.Type must be one of AIF-EVID/],
  [
    BOTH,
    'lifecycleCredential',
    { 'Evidence.0.Value': 'YQ==' },
    /Evidence.0.Value must be unpadded base64url/,
  ],
  [
    BOTH,
    'lifecycleCredential',
    { 'Evidence.0.HashAlgorithm': 'SHA-256' },
    /HashAlgorithm must be one of PTF-ALGO-HASH/,
  ],
  [BOTH, 'lifecycleCredential', { DescrMetadata: '😀'.repeat(2048) }, /^accepted/],
  ...['anchor', 'cii', 'instanceCredential', 'lifecycleCredential', 'request'].map((type) => [
    BOTH,
    type,
    { DescrMetadata: 'x'.repeat(2049) },
    /at most 2048/,
  ]),
  [BOTH, 'lifecycleCredential', { Signature: 1 }, /Signature must be an object in the prose edition, or hex/],
  [
    PROSE,
    'lifecycleCredential',
    { 'Signature.Algorithm': 'ES256' },
    /Signature.Algorithm must be one of PTF-ALGO-SIG/,
  ],
  [PROSE, 'lifecycleCredential', { 'Signature.Value': 'AA==' }, /Signature.Value must be unpadded base64url/],
  ...['KeyID', 'UEnvironmentID'].map((name) => [
    PROSE,
    'lifecycleCredential',
    { [name]: 'x' },
    /not allowed in this edition/,
  ]),
  [SCHEMA, 'lifecycleCredential', { Signature: 'ab' }, /Signature must be upper-case hex/],

  [
    BOTH,
    'instanceCredential',
    { 'Subject.InstanceType': 'Controller' },
    /must be one of AIMInstance, ProcessInstance/,
  ],
  [
    BOTH,
    'cii',
    { 'Integrity.Signature': undefined },
    /^InvalidCIISignature: the CII has no Integrity.Signature/,
  ],
  [
    BOTH,
    'cii',
    { 'Integrity.Signature': undefined, 'Integrity.signature': 'AB' },
    /"signature"; did you mean "Signature"/,
  ],

  [BOTH, 'anchor', { 'PublicKey.KeyEncoding': 'pem' }, /KeyEncoding must be one of raw, spki, jwk/],
  [BOTH, 'anchor', { 'PublicKey.Algorithm': 'PTF-ALGO-SIG-FALCON512' }, /^UnsupportedAlgorithm/],
  [
    BOTH,
    'anchor',
    { 'Policies.MaxCredentialLifetime': '86400' },
    /^MalformedDuration: Policies.MaxCredentialLifetime/,
  ],
  [
    BOTH,
    'anchor',
    { 'Revocation.LastUpdated': '2026-09-25T22:00:00' },
    /^MalformedTime: Revocation.LastUpdated: .*no time zone/,
  ],
  [PROSE, 'anchor', { MInstanceID: 'm' }, /not allowed in this edition/],
  [PROSE, 'anchor', { 'Validity.NotAfter': OBJECTS.schema.anchor.Validity.NotAfter }, MALFORMED],
  [SCHEMA, 'anchor', { 'PublicKey.KeyEncoding': undefined }, /^MalformedKey: .* encoding raw/],
  [SCHEMA, 'anchor', { 'Validity.NotAfter.SimpleTimeData': [] }, /^MalformedTime: .*empty/],
  [SCHEMA, 'anchor', { 'Validity.NotAfter.SimpleTimeData.0.FlagsByte': 2 }, /^MalformedTime: .*relative/],
  [
    SCHEMA,
    'anchor',
    { 'Validity.NotAfter.SimpleTimeData.0.FlagsByte': 1 },
    /^MalformedTime: .*check the unit/,
  ],

  [BOTH, 'request', { MessageType: 'Request' }, /MessageType must be one of TrustRequest, TrustResponse/],
  [BOTH, 'response', { 'Response.Status': 'OK' }, /Status must be one of Success, Failure/],
  ...[
    { ResponderID: 'x' },
    { Response: { Status: 'Success' } },
    { MInstanceID: 'm' },
    { Presentation: OBJECTS.schema.response.Presentation },
  ].map((changes) => [PROSE, 'request', changes, /not allowed/]),
  [PROSE, 'response', { RequesterID: 'x' }, /not allowed/],
  [SCHEMA, 'response', { 'Presentation.CII': OBJECTS.schema.cii }, /Presentation.CII is not allowed/],

  [PROSE, 'security', { Security: undefined, SecurityData: Security }, /^accepted/],
  [PROSE, 'security', { SecurityData: Security }, /Security is not allowed/],
  [PROSE, 'security', { 'Security.Identity.Issuer': 'an issuer' }, /Issuer must be a URI/],
  [PROSE, 'security', { 'Security.Identity.Source.1.ProcessID': 'p' }, /either AIMInstance or ProcessID/],
  ...[
    ['Identity.CredentialType', ['x509', 'did', 'psk', 'custom']],
    ['Transmission.Protocol', ['HTTPS', 'MQTT', 'CoAP', 'WebSocket', 'Custom']],
    ['Integrity.Hash.Algorithm', ['SHA-256', 'SHA-384', 'SHA-512', 'BLAKE3', 'Custom']],
    ['Integrity.Signature.Algorithm', ['RSA-PSS-SHA256', 'ECDSA-P256-SHA256', 'Ed25519', 'Custom']],
    ['Encryption.Algorithm', ['AES-256-GCM', 'ChaCha20-Poly1305', 'RSA-OAEP', 'Custom']],
  ].flatMap(([at, names]) => [
    ...each(PROSE, 'security', `Security.${at}`, names, /^accepted/),
    [PROSE, 'security', { [`Security.${at}`]: 'other' }, /must be one of/],
  ]),
  [PROSE, 'security', { 'Security.Integrity.Hash.Value': 'aB'.repeat(8) }, /^accepted/],
  ...each(
    PROSE,
    'security',
    'Security.Integrity.Hash.Value',
    ['a'.repeat(15), 'g'.repeat(16)],
    /16 or more hex digits/,
  ),
  [
    SCHEMA,
    'security',
    { 'Integrity.Hash': undefined, 'Integrity.Signature': undefined },
    /lacks the member "Hash"/,
  ],
])('case %#: in %j, a change to the %s', (editions, type, changes, result) => {
  for (const edition of editions)
    expect(read(edition, type, changes), Object.keys(changes).join()).toMatch(result);
});

test.each([
  [1, NOW / 1000],
  [3, NOW],
  [5, NOW * 1000],
  [7, BigInt(NOW) * 1_000_000n],
])('FlagsByte %i gives the unit of a SimpleTime', (flags, start) => {
  const at = 'Validity.NotBefore.SimpleTimeData.0';
  expect(
    readAnchor(edited(OBJECTS.schema.anchor, { [`${at}.FlagsByte`]: flags, [`${at}.StartTime`]: start }))
      .notBefore,
  ).toBe(NOW);
});
