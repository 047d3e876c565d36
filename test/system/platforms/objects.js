// Cases on every type of object, the pipeline, revocation and text.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { blake3 } from '@noble/hashes/blake3.js';
import { toHex } from '../../../src/encoding/bytes.js';
import {
  createAttestation,
  createPossessionProof,
  createRecovery,
  createTrustRequest,
} from '../../../src/index.js';
import { writePublicKey } from '../../../src/objects/public-key.js';
import { signStatement } from '../../../src/objects/statement.js';
import { createTrustResponse, readTrustMessage } from '../../../src/objects/trust-message.js';
import { data, flow, SECURITY, withSignature } from '../../support/bout.js';
import { INTEROP, ROOT } from '../../support/index.js';
import { otherTypes } from '../../support/other-types.js';
import { ALGORITHMS, ED25519, PS256, PS384, party } from '../../support/parties.js';
import { anchor, binding, CHALLENGE, enrolled, profile, running } from '../../support/pipeline.js';
import {
  anchorOf,
  credentialStatus,
  EDITIONS,
  HOUR,
  history,
  INSTANCE,
  ISSUER,
  iso,
  NOW,
  PAYLOAD,
  resigned,
  revocationList,
  samples,
  securedMessage,
  sha256,
  succession,
} from '../../support/samples.js';
import { quoteValue } from '../../support/tpm.js';
import { edited } from '../../support/values.js';
import { bytes, OK, scenario, spkiHex } from './case.js';

const ANY = 'verifyAnyObject';
const PLC = 'verifyLifecycleCredential';
const FORGED_PLC = 'InvalidLifecycleCredentialSignature';
const ASKED = { operation: 'EstablishTrust', targetType: 'CII', targetId: INSTANCE.id, now: NOW };
const [prose, plc] = EDITIONS.map((edition) => samples(edition).lifecycleCredential);

function presentationOf(instance, issuer, edition) {
  return {
    ...enrolled(instance, issuer, { edition }),
    lifecycleCredential: running(instance, { issuer, edition }),
    proof: createPossessionProof(instance, CHALLENGE),
  };
}

function* algorithms() {
  for (const algorithm of ALGORITHMS) {
    const [issuer, instance] = [ISSUER, INSTANCE].map(({ id }) => party(id, algorithm));
    const options = { anchors: [anchorOf(issuer)], rsa: algorithm.includes('RSA') };
    for (const edition of EDITIONS) {
      const { cii, instanceCredential, lifecycleCredential } = samples(edition, { issuer, instance });
      const request = createTrustRequest(instance, { ...ASKED, edition });
      const response = createTrustResponse(issuer, readTrustMessage(request), { payload: ['é', 1] }, NOW);
      const altered = (object) => edited(object, { DescrMetadata: 'altered' });
      yield scenario(
        `${algorithm}, ${edition} edition`,
        [
          [OK, ANY, cii],
          [OK, 'verifyInstanceCredential', instanceCredential],
          [OK, PLC, lifecycleCredential],
          [OK, PLC, lifecycleCredential],
          [OK, 'verifyResponse', response, request],
          [OK, 'verifyInstance', presentationOf(instance, issuer, edition), CHALLENGE],
          ['InvalidCIISignature', ANY, altered(cii)],
          [FORGED_PLC, PLC, altered(lifecycleCredential)],
          [FORGED_PLC, PLC, altered(lifecycleCredential)],
        ],
        options,
      );
    }
  }
}

function* types() {
  for (const edition of EDITIONS) {
    const all = samples(edition);
    yield scenario(
      `the types of the ${edition} edition`,
      [
        ...[all.anchor, all.request, all.response, securedMessage(all.security)].map((one) => [OK, ANY, one]),
        ['InvalidMessageHash', ANY, securedMessage(all.security, Buffer.from('another payload'))],
        ['InvalidMessageHash', ANY, all.security],
      ],
      { anchors: [all.anchor] },
    );
  }
  const reasons = {
    'Attestation Evidence': OK,
    'prose Attestation Evidence': OK,
    'Policy Binding': OK,
    'Trust Operation': OK,
    Trace: 'BrokenChain',
    Presentation: OK,
  };
  for (const [name, { json }] of Object.entries(otherTypes()))
    yield scenario(name, [[reasons[name] ?? 'UnsignedMessage', ANY, json]], {
      trustedKey: spkiHex(INSTANCE),
    });
  const PublicKey = writePublicKey(INSTANCE.signer.publicKey, 'prose');
  const [bout, ...instances] = flow('Chain');
  yield scenario('statements, data and Bouts', [
    [OK, ANY, revocationList()],
    [OK, ANY, credentialStatus()],
    [OK, ANY, succession(ISSUER, party('next', ED25519))],
    [OK, ANY, signStatement(ISSUER, { Type: 'mpai-ptf/run-key', Run: 'run', PublicKey })],
    [OK, ANY, withSignature(data({ '😀': -0.5, '\uFFFF': 1e21, '\u2028': `\0\uFEFF${'é'.repeat(5000)}` }))],
    [Array(5).fill(OK), 'verifyBout', bout, instances],
    [[OK, OK, OK, 'OutOfOrderMessage'], 'verifyBout', bout, instances.toSpliced(2, 1)],
  ]);
  const digest = (name) => createHash(name).update(PAYLOAD).digest('hex').toUpperCase();
  const hashed = (name, HashValue) => {
    const item = { Type: 'AIF-EVID-CODE-HASH', Value: PAYLOAD.toString('base64url'), HashValue };
    return resigned(prose, { Evidence: [{ ...item, HashAlgorithm: `PTF-ALGO-HASH-${name}` }] });
  };
  yield scenario('every hash', [
    ...['SHA384', 'SHA512', 'SHA3-256', 'SHA3-512'].map((name) => [OK, ANY, hashed(name, digest(name))]),
    [OK, ANY, hashed('BLAKE3', toHex(blake3(PAYLOAD)))],
    ['InvalidEvidenceHash', ANY, hashed('BLAKE3', digest('SHA256'))],
  ]);
}

function* pipeline() {
  const sound = presentationOf(INSTANCE, ISSUER, 'schema');
  const code = (thing) => ({
    type: 'AIF-EVID-CODE-HASH',
    name: 'code',
    sha256: Buffer.from(sha256(thing), 'hex'),
  });
  const evidence = (thing) => createAttestation(INSTANCE, [code(thing)], { now: NOW });
  const shown = { ...sound, evidence: evidence('code') };
  const middle = party('aim/middle', ED25519);
  const chained = { ...enrolled(INSTANCE, middle), chain: [enrolled(middle, ISSUER, { issuerFor: ['*'] })] };
  const read = { ...CHALLENGE, operation: 'Read' };
  const presentation = {
    CII: sound.cii,
    InstanceCredential: sound.instanceCredential,
    ProcessLifecycleCredential: sound.lifecycleCredential,
    AttestationEvidence: shown.evidence,
  };
  const demands = profile('Deployment', { RequiredEvidence: [`AIF-EVID-CODE-HASH=${sha256('code')}`] });
  yield scenario(
    'the pipeline',
    [
      [OK, 'verifyInstance', shown, read],
      [OK, 'verifyInstance', { ...shown, ...chained }, read],
      [OK, 'verifyRequest', createTrustRequest(INSTANCE, { ...ASKED, presentation }), { operation: 'Read' }],
      ['MissingEvidence', 'verifyInstance', sound, read],
      ['InvalidEvidenceHash', 'verifyInstance', { ...sound, evidence: evidence('other') }, read],
      ['PolicyViolation:NotPermitted', 'verifyInstance', shown, { ...read, operation: 'Write' }],
      ['InvalidProof', 'verifyInstance', shown, { ...read, challenge: 'another' }],
    ],
    { policies: [demands, binding(['Operation=Read'])] },
  );
  yield scenario('an expired credential', [['ExpiredLifecycleCredential', PLC, plc]], {
    now: NOW + 2 * HOUR,
  });

  const tpm = JSON.parse(readFileSync(join(ROOT, 'test/verify/tpm-quote.json'), 'utf8'));
  const now = Date.parse(tpm.time);
  const [certificate, attest, signature] = Object.values(tpm.value).map((hex) => Buffer.from(hex, 'hex'));
  const [QUOTE, RUNTIME] = ['AIF-EVID-TPM-QUOTE', 'AIF-EVID-RUNTIME-MEASUREMENT'];
  const items = [
    { type: QUOTE, quote: quoteValue({ certificate, attest, signature }) },
    ...tpm.measurements.map(({ register, digest }) => ({
      type: RUNTIME,
      name: `${register} part`,
      sha256: Buffer.from(digest, 'hex'),
    })),
  ];
  const own = tpm.nonce.toUpperCase();
  const request = readTrustMessage(createTrustRequest(INSTANCE, { ...ASKED, edition: 'schema', now }));
  const answer = resigned(createTrustResponse(ISSUER, request, {}, now, own), {
    Presentation: {
      TrustAnchor: anchor(ISSUER, undefined, now),
      AttestationEvidence: createAttestation(ISSUER, items, { now }),
    },
  });
  const then = { now, anchors: [anchor(ISSUER, undefined, now)] };
  yield scenario(
    'a handshake',
    [
      [OK, 'verifyHandshake', answer, own],
      ['InvalidBinding', 'verifyHandshake', answer, sha256('other')],
    ],
    then,
  );
  const policies = [
    profile('Deployment', { RequiredEvidence: [QUOTE, `AttestationKey=${tpm.fingerprint}`] }),
  ];
  yield scenario('a TPM quote', [[OK, 'verifyHandshake', answer, own]], {
    ...then,
    policies,
    nodeOnly: 'TPM quote',
  });
}

function* revocation() {
  for (const algorithm of [ED25519, PS256]) {
    const rsa = algorithm === PS256;
    const [first, second, third, offline] = [ISSUER.id, 'second', 'third', 'offline'].map((id) =>
      party(id, algorithm),
    );
    const issued = (issuer) => running(INSTANCE, { issuer });
    const Entries = [{ CredentialID: 'plc-1', Status: 'Revoked' }];
    const change = { Type: 'mpai-ptf/revocation-change', Epoch: 1, Number: 2, After: 1, Entries };
    const options = { anchors: [anchorOf(first)], revocations: [], rsa };
    yield scenario(
      `revocation under ${algorithm}`,
      [
        [OK, PLC, issued(first)],
        ['InvalidSignature', 'updateRevocations', edited(revocationList({}, first), { Number: 9 })],
        [
          OK,
          'updateRevocations',
          signStatement(first, { ...change, IssuedAt: iso(0), ExpiresAt: iso(HOUR) }),
        ],
        ['RevokedCredential', PLC, issued(first)],
        ['StaleRevocationList', 'updateRevocations', revocationList({}, first)],
      ],
      { ...options, revocations: [revocationList({}, first)] },
    );
    const Successions = [succession(second, third), succession(first, second)];
    const Withdrawals = [signStatement(first, { Type: 'mpai-ptf/anchor-withdrawal' })];
    const Recoveries = [createRecovery(offline.signer, { Replaces: [first.id], Successor: anchorOf(third) })];
    const update = (members, by) => ['updateRevocations', revocationList({ History: history(members) }, by)];
    yield scenario(
      `successions under ${algorithm}`,
      [
        [OK, ...update({ Successions }, third)],
        ...[first, second, third].map((issuer) => [OK, PLC, issued(issuer)]),
        [OK, 'currentAnchors'],
      ],
      options,
    );
    yield scenario(
      `a withdrawal and a recovery under ${algorithm}`,
      [
        ['UnknownSigner', ...update({ Successions, Withdrawals }, second)],
        ['UntrustedCredentialIssuer', PLC, issued(first)],
        [OK, ...update({ Successions, Recoveries }, third)],
        ['UntrustedCredentialIssuer', PLC, issued(second)],
        [OK, PLC, issued(third)],
        [OK, 'currentAnchors'],
      ],
      { ...options, recoveryKey: spkiHex(offline) },
    );
  }
  const signer = party(ISSUER.id, PS384);
  const [bout, ...instances] = flow('EachInstance').map((one) =>
    withSignature(edited(one, { [`${SECURITY}.Integrity.Signature`]: undefined }), signer),
  );
  yield scenario(
    'a Bout under RSA',
    [
      [
        [OK, OK, OK, OK, 'InvalidMessageSignature'],
        'verifyBout',
        bout,
        instances.with(3, edited(instances[3], { Text: 'x' })),
      ],
    ],
    { anchors: [anchorOf(signer)], rsa: true },
  );
}

function* texts() {
  const text = JSON.stringify(plc);
  const utf16be = (given) => Buffer.from(given, 'utf16le').swap16();
  const signed = (Value) => edited(prose, { 'Signature.Value': Value });
  const { Value } = prose.Signature;
  const files = {
    'UTF-8': [OK, bytes(text)],
    'UTF-8 with a mark': [OK, bytes(`\uFEFF${text}`)],
    'a string with a mark': [OK, `\uFEFF${text}`],
    'CRLF and tabs': [OK, JSON.stringify(plc, null, '\t').replaceAll('\n', '\r\n')],
    'UTF-16LE': [OK, bytes(`\uFEFF${text}`, 'utf16le')],
    'UTF-16BE': [OK, bytes(utf16be(`\uFEFF${text}`))],
    'UTF-16 without a mark': [OK, bytes(text, 'utf16le')],
    'UTF-16 cut short': ['MalformedText', bytes(Buffer.from(text, 'utf16le').subarray(0, -1))],
    'UTF-16 with a lone surrogate': ['MalformedText', bytes('"\uD800"', 'utf16le')],
    'UTF-32': ['MalformedText', bytes('fffe00007b000000', 'hex')],
    'Latin-1': ['MalformedText', bytes(text, 'latin1')],
    'overlong UTF-8': ['MalformedText', bytes('22c0af22', 'hex')],
    nothing: ['MalformedJSON', ''],
    'JSON cut short': ['MalformedJSON', text.slice(0, -9)],
    'a member twice': ['DuplicateMember', text.replace('{', '{"LifecycleState":"Running",')],
    'an escaped lone surrogate': ['MalformedJSON', '"\\ud800"'],
    'deep nesting': ['LimitExceeded', '['.repeat(99) + ']'.repeat(99)],
    'too many bytes in few characters': ['LimitExceeded', `"${'€'.repeat(9000)}"`],
    'an unknown member': ['MalformedObject', resigned(plc, { Unknown: 1 })],
    'the 30th of February': [
      'MalformedTime',
      resigned(plc, { 'Validity.NotBefore': '2026-02-30T00:00:00Z' }),
    ],
    'a time with an offset': [
      OK,
      resigned(plc, { 'Validity.NotBefore': '2026-09-26T03:30:00.0000001+05:30' }),
    ],
    'a signature in lower case': ['MalformedObject', { ...plc, Signature: plc.Signature.toLowerCase() }],
    'a signature with half a byte': ['MalformedObject', { ...plc, Signature: `${plc.Signature}0` }],
    'a padded signature': ['MalformedObject', signed(`${Value}==`)],
    // The last of 86 characters has four spare bits, which are zero in A, Q, g and w.
    'a signature with spare bits set': [
      FORGED_PLC,
      signed(Value.replace(/.$/, (last) => String.fromCharCode(last.charCodeAt(0) + 1))),
    ],
  };
  for (const [name, [reason, input]] of Object.entries(files))
    yield scenario(
      name,
      [
        [reason, PLC, input],
        [reason, PLC, input],
      ],
      { limits: { objectBytes: 20_000 } },
    );
}

function* vectors() {
  for (const [set, count] of INTEROP
    ? [
        ['A-each-instance', 2],
        ['B-chain', 7],
      ]
    : []) {
    const read = (name) => readFileSync(join(INTEROP, 'mpai/vectors/bout', set, name));
    const instances = Array.from({ length: count }, (_, index) => bytes(read(`instance-${index + 1}.json`)));
    yield scenario(
      `MPAI's ${set}`,
      [
        [Array(count + 1).fill(OK), 'verifyBout', bytes(read('bout.json')), instances, { recorded: true }],
        [['StaleMessage', 'BrokenChain'], 'verifyBout', bytes(read('bout.json')), instances.slice(0, 1)],
      ],
      { anchors: [], trustedKey: bytes(read('test-key.public.spki.hex')) },
    );
  }
}

export const objectCases = () =>
  [algorithms, types, pipeline, revocation, texts, vectors].flatMap((cases) => [...cases()]);
