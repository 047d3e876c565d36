import { generateKeyPairSync } from 'node:crypto';
import { CIPHER } from './encryption.js';
import { ALGORITHM, canonical, checkSigned, demand, hash, readKey, signed } from './signatures.js';

const HASH = 'PTF-ALGO-HASH-SHA256';
const SUITE = { edition: 'prose', signature: ALGORITHM, hash: HASH, cipher: CIPHER, signing: 'each' };

/** This process in one run: its keys, which never leave it, and the peers that it has checked. */
export class Self {
  signing = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  agreement = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  #peers = new Map();

  constructor(init) {
    demand(canonical(init.Suite) === canonical(SUITE), 'UnsupportedAlgorithm');
    this.init = init;
    this.id = init.InstanceID;
    this.run = init.Run;
  }

  statement(name, members) {
    const statement = { Type: `mpai-ptf/${name}`, Version: 1, Run: this.run, ...members, KeyID: this.id };
    return signed(statement, this.signing.privateKey);
  }

  hello() {
    const spki = this.signing.publicKey.export({ format: 'der', type: 'spki' });
    const PublicKey = { Algorithm: ALGORITHM, KeyEncoding: 'spki', KeyValue: spki.toString('base64url') };
    const CII = {
      Header: 'PTF-CII-V1.0',
      CryptographicInstanceID: this.id,
      CryptographicInstanceTime: new Date(this.init.Now).toISOString(),
      CryptographicBinding: { PublicKey },
      Integrity: { Fingerprint: { Algorithm: HASH, Value: hash(spki) } },
    };
    const AgreementKey = this.agreement.publicKey.export({ format: 'jwk' });
    return {
      CII: signed(CII, this.signing.privateKey, CII.Integrity),
      Announcement: this.statement('key-announcement', { AgreementKey }),
    };
  }

  start({ Issuer, RunKey, Wiring }) {
    checkSigned(RunKey, anchorKey(Wiring.Anchors, RunKey.KeyID), 'InvalidSignature');
    demand(RunKey.Type === 'mpai-ptf/run-key' && RunKey.Run === this.run, 'ProtocolViolation');
    this.runKey = readKey(RunKey.PublicKey);
    this.issuer = Issuer;
  }

  meet({ CII, InstanceCredential, LifecycleCredential, Announcement, Anchors }, wiring) {
    const [anchors, { Now }] = [Anchors ?? wiring.Anchors, wiring];
    const id = CII.CryptographicInstanceID;
    const key = readKey(CII.CryptographicBinding.PublicKey);
    checkSigned(CII, key, 'InvalidCIISignature', CII.Integrity);
    for (const [name, credential] of Object.entries({ InstanceCredential, LifecycleCredential })) {
      checkSigned(credential, anchorKey(anchors, credential.Issuer.KeyID), `Invalid${name}Signature`);
      const { NotBefore, NotAfter } = credential.Validity;
      demand(Date.parse(NotBefore) <= Now, 'CredentialNotYetValid');
      demand(Now <= Date.parse(NotAfter), `Expired${name}`);
    }
    demand(InstanceCredential.CII.Hash === hash(canonical(CII)), 'CredentialMismatch');
    const named = [InstanceCredential.Subject.InstanceID, LifecycleCredential.ProcessInstanceID];
    demand(named[0] === id && named[1] === id, 'CredentialMismatch');
    demand(['Running', 'Suspended'].includes(LifecycleCredential.LifecycleState), 'InvalidLifecycleState');
    checkSigned(Announcement, key, 'InvalidProof');
    demand(Announcement.KeyID === id && Announcement.Run === this.run, 'InvalidProof');
    this.#peers.set(id, { id, key, agreementKey: Announcement.AgreementKey });
  }

  peer(id) {
    demand(this.#peers.has(id), 'ProtocolViolation');
    return this.#peers.get(id);
  }
}

function anchorKey(anchors, id) {
  const anchor = anchors.find(({ AnchorID }) => AnchorID === id);
  demand(anchor, 'UnknownSigner');
  return readKey(anchor.PublicKey);
}
