import type { PublicKey } from '../crypto/public-key.js';
import { canonicalize } from '../encoding/canonical.js';
import { parseDuration } from '../encoding/duration.js';
import { isObject } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { TrustError, within } from '../errors.js';
import { isAnchorBundle, isTrustAnchorJson } from '../generated/objects.js';
import type {
  AnchorBundle,
  AnchorHistory,
  Edition,
  PoliciesJson,
  TrustAnchorJson,
} from '../generated/types.js';
import { readPublicKey, writePublicKey } from './public-key.js';
import {
  checkOptionalTime,
  readValidity,
  type Validity,
  writeSimpleTime,
  writeTime,
  writeValidity,
} from './times.js';

export interface AnchorFields extends Validity {
  readonly id: string;
  readonly publicKey: PublicKey;
  readonly policies?: PoliciesJson;
  readonly revocation?: TrustAnchorJson['Revocation'];
}

export interface Anchor extends AnchorFields {
  readonly json: TrustAnchorJson;
}

export function readAnchor(value: unknown): Anchor {
  const json = validate(isTrustAnchorJson, value, 'MalformedObject', 'the Trust Anchor');
  checkOptionalTime('AnchorTime', json.AnchorTime);
  checkOptionalTime('Revocation.LastUpdated', json.Revocation?.LastUpdated);
  const longestLife = json.Policies?.MaxCredentialLifetime;
  if (longestLife !== undefined) within('Policies.MaxCredentialLifetime', () => parseDuration(longestLife));
  return {
    id: json.AnchorID,
    publicKey: readPublicKey(json.PublicKey),
    ...readValidity(json.Validity),
    policies: json.Policies,
    revocation: json.Revocation,
    json,
  };
}

type Place = Omit<NonNullable<AnchorBundle['places']>[number], 'anchor'>;

export interface Bundle {
  readonly anchors: readonly (Anchor & Partial<Place> & { readonly scope?: readonly string[] })[];
  readonly history: AnchorHistory;
}

/** Reads one anchor, or an answer of `GET /v1/anchors`. */
export function readBundle(value: unknown): Bundle {
  const bundle =
    isObject(value) && 'anchors' in value
      ? validate(isAnchorBundle, value, 'MalformedObject', 'the list of anchors')
      : { anchors: [value] };
  const {
    anchors,
    places,
    successions = [],
    withdrawals = [],
    recoveries = [],
    scopes = {},
  }: AnchorBundle = bundle;
  const read =
    places?.map(({ anchor, ...place }) => ({ ...readAnchor(anchor), ...place })) ?? anchors.map(readAnchor);
  if (read.length === 0) throw new TrustError('MalformedObject', 'the list of anchors is empty');
  return {
    anchors: read.map((anchor) =>
      Object.hasOwn(scopes, anchor.id) ? { ...anchor, scope: scopes[anchor.id] } : anchor,
    ),
    history: { Successions: successions, Withdrawals: withdrawals, Recoveries: recoveries },
  };
}

/** Whether two anchors grant the same, in whichever edition each was written. */
export function sameTerms(left: AnchorFields, right: AnchorFields): boolean {
  const terms = ({ publicKey, notBefore, notAfter, policies = {} }: AnchorFields): string =>
    canonicalize([publicKey.algorithm, publicKey.fingerprint, notBefore, notAfter, policies]);
  return terms(left) === terms(right);
}

/** A Trust Anchor object. It is unsigned: whoever is given it trusts it by configuration. */
export function createTrustAnchor(fields: AnchorFields, edition: Edition = 'prose'): TrustAnchorJson {
  const write = edition === 'prose' ? writeTime : writeSimpleTime;
  return readAnchor({
    Header: 'PTF-TRA-V1.0',
    AnchorID: fields.id,
    PublicKey: writePublicKey(fields.publicKey, edition),
    Validity: writeValidity(fields, (time, bound) => write(time, `${fields.id}#${bound}`)),
    ...(fields.policies && { Policies: fields.policies }),
    ...(fields.revocation && { Revocation: fields.revocation }),
  }).json;
}

/** The same anchor in an edition. Members that the edition lacks are dropped. */
export function anchorInEdition(anchor: Anchor, edition: Edition): TrustAnchorJson {
  const { MInstanceID, ...shared } = anchor.json;
  return {
    ...shared,
    ...(edition === 'schema' && MInstanceID && { MInstanceID }),
    ...createTrustAnchor(anchor, edition),
  };
}

export function editionOfAnchor({ Validity }: TrustAnchorJson): Edition {
  return Validity.NotBefore.Header === 'OSD-TIM-V1.5' ? 'prose' : 'schema';
}
