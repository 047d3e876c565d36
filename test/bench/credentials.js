// An issuer for the verifier's rows. It writes what the authority writes, without a database.
import { createPrivateKey, generateKeyPairSync, randomBytes, randomUUID, sign } from 'node:crypto';
import { canonicalize, createEvidence, createTrustAnchor, importPublicKey } from 'mpai-ptf';

const HOUR = 3_600_000;
const ALGORITHM = 'PTF-ALGO-SIG-ECDSA-P256-SHA256';

const newId = () => `urn:uuid:${randomUUID()}`;
const fromNow = (ms) => new Date(Date.now() + ms).toISOString();
/** A string as it comes off the wire: in one piece, and never looked at before. */
export const received = (text) => Buffer.from(text).toString();

export function createIssuer() {
  const { publicKey: publicPem, privateKey: privatePem } = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  const key = { key: createPrivateKey(privatePem), dsaEncoding: 'ieee-p1363' };
  const [KeyID, Name] = [newId(), newId()];

  function signed(json) {
    const signedBytes = Buffer.from(canonicalize(json));
    const signature = sign('sha256', signedBytes, key);
    const Signature = { Algorithm: ALGORITHM, Value: signature.toString('base64url') };
    return { json, text: received(JSON.stringify({ ...json, Signature })), signedBytes, signature };
  }

  const anchor = createTrustAnchor({
    id: KeyID,
    publicKey: importPublicKey(publicPem),
    notBefore: Date.now() - HOUR,
    notAfter: Date.now() + 48 * HOUR,
    policies: {
      AllowedAIMInstances: ['bench/*'],
      AllowedAlgorithms: [ALGORITHM, 'PTF-ALGO-HASH-SHA256'],
      MaxCredentialLifetime: 'P1D',
    },
  });

  /** A PLC with this many items of evidence. */
  const credential = (serial, items = 0) =>
    signed({
      Header: 'PTF-PLC-V1.0',
      ProcessLifecycleCredentialID: newId(),
      ProcessLifecycleCredentialTime: { Header: 'OSD-TIM-V1.5', TimeID: 'issued', Data: fromNow(0) },
      ProcessInstanceID: `bench/${serial}`,
      LifecycleState: 'Running',
      ...(items > 0 && {
        Evidence: Array.from({ length: items }, () => createEvidence('AIF-EVID-CODE-HASH', randomBytes(32))),
      }),
      Issuer: { Name, KeyID },
      Validity: { NotBefore: fromNow(-30_000), NotAfter: fromNow(HOUR) },
    });

  /** The text of a list that names `count` credentials, these among them. */
  const list = (count, ...revoked) =>
    signed({
      Type: 'mpai-ptf/revocation-list',
      Version: 1,
      Epoch: 1,
      Number: 1,
      IssuedAt: fromNow(0),
      ExpiresAt: fromNow(HOUR),
      Entries: Array.from({ length: count }, (_, at) => ({
        CredentialID: revoked[at]?.json.ProcessLifecycleCredentialID ?? newId(),
        Status: 'Revoked',
      })),
      History: { Successions: [], Withdrawals: [], Recoveries: [] },
      KeyID,
    }).text;

  /** The same claims as a JWT. */
  function token(serial) {
    const iat = Math.floor(Date.now() / 1000);
    const claims = { jti: newId(), iss: Name, sub: `bench/${serial}`, state: 'Running', iat, nbf: iat - 30 };
    const body = [
      { alg: 'ES256', typ: 'JWT', kid: KeyID },
      { ...claims, exp: iat + 3600 },
    ]
      .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
      .join('.');
    return received(`${body}.${sign('sha256', Buffer.from(body), key).toString('base64url')}`);
  }

  return { anchor, publicPem, credential, list, token };
}
