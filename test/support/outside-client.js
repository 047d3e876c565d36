// A client written from the standard and the documented routes alone. It must import none of our code.
import { createHash, createPublicKey, generateKeyPairSync, randomUUID, sign, verify } from 'node:crypto';

const ALGORITHM = 'PTF-ALGO-SIG-ECDSA-P256-SHA256';
const dsaEncoding = 'ieee-p1363';

/** PTF-JSON-CANON-V1, as far as objects with ASCII names and small integers need it. */
function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  if (value === null || typeof value !== 'object') return JSON.stringify(value);
  return `{${Object.keys(value)
    .sort()
    .map((name) => `${JSON.stringify(name)}:${canonical(value[name])}`)}}`;
}

const hex = (bytes) => bytes.toString('hex').toUpperCase();
const sha256 = (data) => hex(createHash('sha256').update(data).digest());

export class OutsideClient {
  #keys = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  #url;
  #edition;
  #id;

  constructor(url, edition, id) {
    this.#url = url;
    this.#edition = edition;
    this.#id = id;
  }

  async call(path, body, token) {
    const headers = {
      'content-type': 'application/json',
      ...(token && { authorization: `Bearer ${token}` }),
    };
    const response = await fetch(
      this.#url + path,
      body && { method: 'POST', headers, body: JSON.stringify(body) },
    );
    if (!response.ok) throw new Error(`${path}: ${await response.text()}`);
    return response.json();
  }

  /** Enrols, and checks that the credentials are genuine and bound to this CII. */
  async enrol(token, { answerChallenge }) {
    const spki = this.#keys.publicKey.export({ type: 'spki', format: 'der' });
    const KeyValue = this.#edition === 'prose' ? spki.toString('base64url') : hex(spki);
    const cii = {
      Header: 'PTF-CII-V1.0',
      CryptographicInstanceID: this.#id,
      CryptographicInstanceTime: new Date().toISOString(),
      CryptographicBinding: { PublicKey: { Algorithm: ALGORITHM, KeyEncoding: 'spki', KeyValue } },
      Integrity: { Fingerprint: { Algorithm: 'PTF-ALGO-HASH-SHA256', Value: sha256(spki) } },
    };
    this.#sign(cii, cii.Integrity);
    const proof = answerChallenge ? await this.#prove() : undefined;
    const body = { instanceId: this.#id, instanceType: 'AIMInstance', cii, proof };
    const enrolment = await this.call(`/v1/instances?edition=${this.#edition}`, body, token);
    for (const credential of Object.values(enrolment)) await this.verify(credential, credential.Issuer.KeyID);
    if (enrolment.instanceCredential.CII.Hash !== sha256(canonical(cii)))
      throw new Error('it is for another CII');
    return enrolment;
  }

  /** Sends a Trust Request, and checks that the response is genuine and answers it. */
  async ask(Operation, TargetType, TargetID) {
    const request = {
      Header: 'PTF-MSG-V1.0',
      MessageType: 'TrustRequest',
      MessageID: randomUUID(),
      MessageTime: { Header: 'OSD-TIM-V1.5', TimeID: 't', Data: new Date().toISOString() },
      RequesterID: this.#id,
      Request: { Operation, TargetType, TargetID },
    };
    const signed = this.#sign(request);
    const response = await this.call('/v1/trust', request);
    await this.verify(response, response.ResponderID);
    const result = JSON.parse(response.Response.Result);
    if (result.RequestID !== request.MessageID || result.RequestHash !== sha256(signed))
      throw new Error('it answers another request');
    return { ...response.Response, ...result };
  }

  async verify({ Signature, ...signed }, signerId) {
    const { anchors } = await this.call(`/v1/anchors?edition=${this.#edition}`);
    const { KeyValue } = anchors.find(({ AnchorID }) => AnchorID === signerId).PublicKey;
    const [encoding, value] = this.#edition === 'prose' ? ['base64url', Signature.Value] : ['hex', Signature];
    const key = createPublicKey({ key: Buffer.from(KeyValue, encoding), type: 'spki', format: 'der' });
    if (!verify('sha256', Buffer.from(canonical(signed)), { key, dsaEncoding }, Buffer.from(value, encoding)))
      throw new Error('the signature is wrong');
  }

  async #prove() {
    const { challenge, audience } = await this.call('/v1/challenges', {});
    const proof = {
      Type: 'mpai-ptf/possession-proof',
      Version: 1,
      Challenge: challenge,
      Audience: audience,
      KeyID: this.#id,
    };
    this.#sign(proof, proof, 'prose');
    return proof;
  }

  /** Puts the signature into `holder`, and returns the text that it covers. */
  #sign(object, holder = object, edition = this.#edition) {
    if (edition === 'schema') holder.KeyID = this.#id;
    const text = canonical(object);
    const value = sign('sha256', Buffer.from(text), { key: this.#keys.privateKey, dsaEncoding });
    holder.Signature =
      edition === 'schema' ? hex(value) : { Algorithm: ALGORITHM, Value: value.toString('base64url') };
    return text;
  }
}
