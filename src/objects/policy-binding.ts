import { SHA256 } from '../crypto/algorithms.js';
import { hashMatches } from '../crypto/hash.js';
import { randomId } from '../crypto/random.js';
import { utf8 } from '../encoding/bytes.js';
import { didYouMean } from '../encoding/spelling.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isSchemaPolicyBinding } from '../generated/objects.js';
import type { PolicyConstraint, SchemaPolicyBinding } from '../generated/types.js';
import { addSignature, readSignature, type Signatory, type Signature } from './signature.js';
import { checkOptionalTime, writeTime } from './times.js';

/** The standard has no vocabulary. The last two are MPAI's, and grant rather than demand. */
const CONSTRAINTS = ['Operation', 'Requester', 'Profile', 'RequiredRole', 'Port', 'Storage'] as const;

/** A schema-edition Policy Binding. */
export interface Policy {
  readonly id: string;
  readonly signature: Signature;
  readonly json: SchemaPolicyBinding;
  /** The values of all constraints with this name. */
  values(name: (typeof CONSTRAINTS)[number]): string[];
}

export function readPolicy(value: unknown): Policy {
  const json = validate(isSchemaPolicyBinding, value, 'InvalidPolicyBinding', 'the Policy Binding');
  const { Constraints = [] } = json;
  checkOptionalTime('PolicyBindingTime', json.PolicyBindingTime);
  for (const constraint of Constraints) checkConstraint(constraint);
  return {
    id: json.PolicyID,
    signature: readSignature(json, json, json.KeyID),
    json,
    values: (name) => Constraints.filter(({ Name }) => Name === name).map(({ Value }) => Value),
  };
}

type PolicyFields = Pick<SchemaPolicyBinding, 'PolicyID' | 'Target' | 'Constraints'>;

/** A Policy Binding, signed by an anchor. */
export function createPolicyBinding(
  anchor: Signatory,
  { PolicyID, Target, Constraints = [] }: PolicyFields,
  now = Date.now(),
): SchemaPolicyBinding {
  const json = {
    Header: 'PTF-POL-V1.0',
    PolicyBindingID: randomId(),
    PolicyBindingTime: writeTime(now, 'bound'),
    PolicyID,
    Target,
    Constraints,
  };
  return readPolicy(addSignature(json, json, anchor, 'schema')).json;
}

/** A constraint that is not understood cannot be taken as met. */
function checkConstraint({ Name, Value, HashAlgorithm = SHA256, HashValue }: PolicyConstraint): void {
  if (!CONSTRAINTS.some((known) => known === Name)) {
    throw new TrustError(
      'InvalidPolicyBinding',
      `the constraint ${quote(Name)} is not one of ${CONSTRAINTS.join(', ')}${didYouMean(Name, CONSTRAINTS)}`,
    );
  }
  if (HashValue !== undefined && !hashMatches(HashAlgorithm, utf8(Value), HashValue)) {
    throw new TrustError(
      'InvalidPolicyBinding',
      `the HashValue of the constraint ${Name} is not that of its Value`,
    );
  }
}
