import { randomUUID } from 'node:crypto';
import { duplexPair } from 'node:stream';
import { hashHex } from '../../src/crypto/hash.js';
import { generateSigner } from '../../src/crypto/keys.js';
import { createAgreementKey } from '../../src/envelope/agreement.js';
import { makeFrame } from '../../src/envelope/frame.js';
import { Sealer } from '../../src/envelope/sealer.js';
import { DEFAULT_LIMITS } from '../../src/limits.js';
import { createIdentity } from '../../src/objects/identity.js';
import { signSecurity, writeSecurity } from '../../src/objects/security.js';
import { Link } from '../../src/party/link.js';
import { Peers } from '../../src/party/peers.js';
import { headOf } from './workflows.js';

/**
 * Takes a module's place in a run, with keys that the Controller enrols, and signs whatever a test asks.
 * `claims` changes what it says of itself.
 */
export function standIn(module, claims = {}) {
  const [near, far] = duplexPair();
  const link = new Link(far, DEFAULT_LIMITS);
  const next = async () => {
    const { value } = await link.frames.next();
    return value && headOf(value);
  };

  async function greet() {
    const { Run, InstanceID, Suite: suite } = await next();
    const { id = InstanceID, algorithm = suite.signature, run = Run, roles, early } = claims;
    const sender = { id, signer: generateSigner(algorithm) };
    const { announcement } = await createAgreementKey(sender, run);
    if (early) link.send(early);
    link.control({ Type: 'hello', CII: createIdentity(sender, { roles }), Announcement: announcement });
    return { run, suite, sender };
  }
  const greeted = greet();

  async function answerPauses() {
    for await (const frame of link.frames)
      if (headOf(frame).Type === 'pause') link.control({ Type: 'paused' });
  }

  return {
    wiretap: (name, pipe) => (name === module ? near : pipe),
    /** Its first output, with a key already wrapped for the declared readers. */
    async output() {
      const { run, suite, sender } = await greeted;
      const start = await next();
      answerPauses();
      const peers = new Peers(run, start.Issuer);
      peers.meet(start.Wiring);
      const [{ Port }] = start.Outputs;
      const [{ Readers }] = start.Wiring.Outlets;
      const stream = { run, port: Port, dataTypes: ['string', 'int32'] };
      const readers = Readers.map((id) => peers.get(id));
      const port = portOf(link, { stream, sender, readers, issuer: start.Issuer, suite });
      await port.startEpoch();
      return {
        ...port,
        stream,
        everyone: start.Wiring.Peers.map(({ Announcement }) => peers.get(Announcement.KeyID)),
      };
    },
  };
}

function portOf(link, options) {
  const { sender, issuer, suite } = options;
  const sealer = new Sealer(options);
  const seal = (content, dataType = 'string') => sealer.seal(Buffer.from(content), dataType);
  return {
    seal,
    control: (message) => link.control(message),
    send: ({ security, payload }) => link.send(makeFrame('message', 0, security, payload)),
    startEpoch: async () => link.send(makeFrame('key-wrap', 0, await sealer.startEpoch())),
    withOptions: (changes) => portOf(link, { ...options, ...changes }),
    /** A Security object that is right in every way, over a payload that was never encrypted. */
    claimSealed(text) {
      const payload = Buffer.from(text);
      const { KeyId, IV, AAD } = seal(text).security.Security.Encryption;
      const fields = {
        issuer,
        protocol: 'Custom',
        channelId: randomUUID(),
        hashAlgorithm: suite.hash,
        hash: hashHex(suite.hash, payload),
        cipher: suite.cipher,
        keyId: KeyId,
        iv: Buffer.from(IV, 'hex'),
        aad: Buffer.from(AAD, 'base64'),
      };
      const signed = writeSecurity(fields, sender.id, suite.edition);
      signSecurity(signed, sender, Date.now());
      return { security: signed, payload };
    },
  };
}
