import { canonicalBytes } from '../../src/encoding/canonical.js';
import { ISSUER, iso, sha256 } from './samples.js';
import { edited } from './values.js';

export const SECURITY = 'DataXMData.Security';
const TYPE = 'OSD-BTO-V1.5';

/** MPAI data with its own Security object, not yet hashed or signed. */
export function data(members, binding = `${TYPE}#1@${iso(0)}`) {
  const Security = {
    Header: 'PTF-SEC-V1.0',
    Identity: { Issuer: ISSUER.id },
    Transmission: { Protocol: 'Custom', Binding: binding },
    Integrity: { KeyID: ISSUER.id },
  };
  const DataXMData = { Header: 'PTF-DEM-V1.0', DataID: 'd', Source: [{ AIMID: 'a' }], Security };
  return { Header: TYPE, ...members, DataXMData };
}

export function withHash(json, hash) {
  return edited(json, { [`${SECURITY}.Integrity.Hash`]: { Algorithm: 'PTF-ALGO-HASH-SHA256', Value: hash } });
}

export function withSignature(json, { signer } = ISSUER) {
  const signature = Buffer.from(signer.sign(canonicalBytes(json)))
    .toString('hex')
    .toUpperCase();
  return edited(json, { [`${SECURITY}.Integrity.Signature`]: signature });
}

/** A Bout and four instances. In a chain, 2 and 4 are signed. `changes[k]` is made to number k before signing. */
export function flow(mode, changes = {}) {
  const binding = `${TYPE}#1@${iso(0)}/40000`;
  const opening = {
    Header: 'AIF-BOU-V3.0',
    BoutID: 40000,
    DataType: TYPE,
    PortNumber: 1,
    Method: 'Zstandard',
    Dictionary: '00',
    SigningMode: mode,
    ChainInterval: 2,
    MaxInstanceLength: 2000,
  };
  const bout = edited(data(opening, binding), changes[0] ?? {});
  let chain = sha256(canonicalBytes(bout));
  const instances = [1, 2, 3, 4].map((Sequence) => {
    const members = { [`${SECURITY}.Freshness`]: { Sequence }, ...changes[Sequence] };
    const instance = edited(data({ Text: `text ${Sequence}` }, binding), members);
    if (mode === 'EachInstance') return withSignature(instance);
    const hash = sha256(canonicalBytes(instance));
    chain = sha256(Buffer.from(chain + hash, 'hex'));
    const chained = edited(instance, { [`${SECURITY}.AuditChainHash`]: chain });
    return Sequence % 2 === 0 ? withSignature(chained) : withHash(chained, hash);
  });
  return [withSignature(bout), ...instances];
}
