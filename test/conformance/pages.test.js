// Requirements of MPAI's pages that no other test is about. docs/conformance.md maps them all.
import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { createTrustRequest } from '../../src/index.js';
import { createTrustResponse, readTrustMessage } from '../../src/objects/trust-message.js';
import { load, routes } from '../metadata/files.js';
import { channel, STREAM } from '../support/channel.js';
import { INSTANCE, ISSUER, iso, NOW, resigned, samples, verifier } from '../support/samples.js';
import { edited, reasonOf } from '../support/values.js';

const { anchor, lifecycleCredential } = samples('prose');

test("an anchor's key is read as raw, spki or jwk, in base64 or base64url", () => {
  const spki = ISSUER.keys.publicKey.export({ type: 'spki', format: 'der' });
  const jwk = Buffer.from(JSON.stringify(ISSUER.keys.publicKey.export({ format: 'jwk' })));
  for (const [KeyEncoding, bytes] of Object.entries({ raw: spki.subarray(-65), spki, jwk }))
    for (const text of ['base64', 'base64url']) {
      const key = { 'PublicKey.KeyEncoding': KeyEncoding, 'PublicKey.KeyValue': bytes.toString(text) };
      const verdict = verifier({ anchors: [edited(anchor, key)] }).verifyLifecycleCredential(
        lifecycleCredential,
      );
      expect(reasonOf(verdict), `${KeyEncoding} in ${text}`).toBe('valid');
    }
});

test("the hash of a PLC's evidence is that of its payload, in hex or base64url", () => {
  const verdictOn = (payload, text) => {
    const hash = createHash('sha256').update(payload).digest(text);
    const credential = resigned(lifecycleCredential, { 'Evidence.0.HashValue': hash });
    return reasonOf(verifier().verifyLifecycleCredential(credential));
  };
  for (const text of ['hex', 'base64url'])
    expect([verdictOn('abc', text), verdictOn('abd', text)], text).toEqual(['valid', 'InvalidEvidenceHash']);
});

test('each Trust Message has an ID of its own, its time, and its sender', () => {
  const fields = { operation: 'o', targetType: 't', targetId: 'i', now: NOW };
  const requests = [0, 1].map(() => createTrustRequest(INSTANCE, fields));
  const responses = [0, 1].map(() => createTrustResponse(ISSUER, readTrustMessage(requests[0]), {}, NOW + 1));
  expect(new Set([...requests, ...responses].map(({ MessageID }) => MessageID)).size).toBe(4);
  expect([requests[0], responses[0]]).toMatchObject([
    { MessageType: 'TrustRequest', MessageTime: { Data: iso(0) }, RequesterID: INSTANCE.id },
    { MessageType: 'TrustResponse', MessageTime: { Data: iso(1) }, ResponderID: ISSUER.id },
  ]);
});

test('a Security object names its issuer, sender, channel and time', async () => {
  const { sealer, startEpoch } = await channel();
  await startEpoch();
  expect(sealer.seal(Buffer.from('text'), 'Text').security).toMatchObject({
    Header: 'AIF-SEC-V3.0',
    Security: {
      Identity: {
        Issuer: 'urn:example:authority',
        CredentialType: 'custom',
        Source: [{ ProcessID: STREAM.sender }],
      },
      Transmission: { Protocol: 'Custom', ChannelId: expect.stringMatching(/^[0-9a-f-]{36}$/) },
      Timestamps: { SignedAt: { Header: 'OSD-TIM-V1.5', Data: iso(0) } },
    },
  });
});

/** A workflow whose Identifier is an implementer's, around an AIM whose Identifier is a standard's. */
function fullMetadata() {
  const port = (Name, Direction) => ({
    Name,
    Direction,
    RecordType: 'Text_t',
    Technology: 'Software',
    Protocol: '',
    IsRemote: Name === 'Out',
  });
  const aim = (Specification) => ({
    Header: 'AIF-AMM-V3.0',
    Identifier: { ImplementerID: '7', Specification },
    APIProfile: 'Basic',
    Description: 'In words',
    Types: [{ Name: 'Text_t', Type: 'uint8[]' }],
    Ports: [port('In', 'InputOutput'), port('Out', 'OutputInput')],
    SubAIMs: [],
    Topology: [],
    Implementations: [
      {
        BinaryName: 'tts.js',
        Architecture: 'x86-64',
        OperatingSystem: 'Linux',
        Version: '1',
        Source: 'MPAIStore',
        Destination: '',
      },
    ],
    ResourcePolicies: [{ Name: 'Memory', Minimum: '1 MB', Maximum: '3 MB', Request: '2 MB' }],
    Documentation: [{ Type: 'Tutorial', URI: 'https://example.org/' }],
  });
  const inner = aim({
    Standard: 'MPAI-MMC',
    AIW: 'MMC-UST',
    AIM: 'MMC-TTS',
    Version: '2',
    Profile: ['Main'],
  });
  const top = {
    ...aim({ Name: 'Mine', Version: '1' }),
    SubAIMs: [{ Name: 'Speak', Identifier: inner.Identifier }],
    Topology: [
      { Output: { AIMName: '', PortName: 'In' }, Input: { AIMName: 'Speak', PortName: 'In' } },
      { Output: { AIMName: 'Speak', PortName: 'Out' }, Input: { AIMName: '', PortName: 'Out' } },
    ],
  };
  return { 'top.json': top, 'inner.json': inner };
}

test('metadata with every member of the page is read, with either form of Identifier', () => {
  const workflow = load(fullMetadata());
  expect(routes(workflow)).toEqual(['.In > Speak.In', 'Speak.Out > .Out']);
  expect(workflow).toMatchObject({
    name: 'Mine',
    description: 'In words',
    warnings: [],
    documentation: [{ type: 'Tutorial', uri: 'https://example.org/' }],
    modules: [
      {
        name: 'Speak',
        specification: 'MMC-TTS',
        inputs: [{ name: 'In', dataTypes: ['uint8[]'], hardware: false, remote: false }],
        outputs: [{ name: 'Out', remote: true }],
        implementations: [{ binaryName: 'tts.js', architecture: 'x86-64', operatingSystem: 'Linux' }],
        resources: [{ name: 'Memory', minimum: '1 MB', maximum: '3 MB', request: '2 MB' }],
      },
    ],
  });
});

test('metadata is not held to the lists of values that nothing acts on', () => {
  const files = fullMetadata();
  for (const [name, aim] of Object.entries(files))
    files[name] = edited(aim, {
      Header: 'other',
      APIProfile: 'other',
      'Identifier.ImplementerID': undefined,
      'Identifier.Specification.Profile': ['other'],
      'Ports.0.Protocol': 'other',
      'Implementations.0.Source': 'other',
      'Documentation.0.Type': 'other',
    });
  expect(routes(load(files))).toHaveLength(2);
});
