import { createHash, createPublicKey, sign, verify } from 'node:crypto';

export const ALGORITHM = 'PTF-ALGO-SIG-ECDSA-P256-SHA256';
const dsaEncoding = 'ieee-p1363';

/** The error's message is the reason that the Controller is given. */
export function demand(condition, reason) {
  if (!condition) throw new Error(reason);
}

export function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const names = Object.keys(value).sort();
  return `{${names.map((name) => `${JSON.stringify(name)}:${canonical(value[name])}`)}}`;
}

export const hash = (data) => createHash('sha256').update(data).digest('hex').toUpperCase();

export function readKey({ Algorithm, KeyValue }) {
  demand(Algorithm === ALGORITHM, 'UnsupportedAlgorithm');
  return createPublicKey({ key: Buffer.from(KeyValue, 'base64url'), format: 'der', type: 'spki' });
}

/** Signs `object`, and puts the signature into `holder`, which is the object or a part of it. */
export function signed(object, key, holder = object, members = { Algorithm: ALGORITHM }) {
  const value = sign('sha256', Buffer.from(canonical(object)), { key, dsaEncoding });
  holder.Signature = { ...members, Value: value.toString('base64url') };
  return object;
}

export function checkSigned(object, key, reason, holder = object) {
  const { Signature } = holder;
  demand(key && Signature, reason);
  delete holder.Signature;
  const bytes = Buffer.from(canonical(object));
  holder.Signature = Signature;
  demand(verify('sha256', bytes, { key, dsaEncoding }, Buffer.from(Signature.Value, 'base64url')), reason);
}
