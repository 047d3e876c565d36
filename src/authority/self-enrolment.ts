import { quote, TrustError } from '../errors.js';
import type {
  Edition,
  Enrolment,
  EnrolmentRequest,
  EnrolmentRule,
  JoinTokenRequest,
} from '../generated/types.js';
import { readIdentity } from '../objects/identity.js';
import { matches } from '../verify/anchor-policy.js';
import type { Commit } from './commit.js';
import { enrol } from './enrolment.js';
import { unusableToken } from './tokens.js';

const ADMINISTRATOR_ONLY = ['specification', 'mayRun', 'lifetime', 'evidence', 'issuerFor'] as const;

/** Enrols within a token's terms, and uses the token up. A refusal leaves it usable. */
export async function join(
  commit: Commit,
  token: { id: string; terms: JoinTokenRequest },
  request: EnrolmentRequest,
  edition: Edition,
): Promise<Enrolment> {
  if (!(await commit.queries.tokens.delete(token.id))) throw unusableToken();
  const granted = grant(
    token.terms,
    request,
    (problem) => new TrustError('PolicyViolation:JoinToken', `the join token ${problem}`),
  );
  if (!request.proof)
    throw new TrustError(
      'InvalidProof',
      'a join token needs "proof": a signed answer to a challenge from POST /v1/challenges',
    );
  if (await commit.queries.instance(request.instanceId)) {
    throw new TrustError(
      'IdentifierTaken',
      `the ID ${quote(request.instanceId)} exists, and a join token can only claim a new one`,
    );
  }
  return enrol(commit, granted, edition);
}

/** Enrols an applicant whose credential has been checked. It may come back with the same key, unless something of it was revoked. */
export async function enrolUnderRule(
  commit: Commit,
  rule: EnrolmentRule,
  request: EnrolmentRequest,
  edition: Edition,
): Promise<Enrolment> {
  const granted = grant(
    rule,
    request,
    (problem) => new TrustError('PolicyViolation:EnrolmentRule', `the enrolment rule ${problem}`),
  );
  const known = await commit.queries.instance(request.instanceId);
  if (
    known &&
    (known.cii === null ||
      known.instance_credential_id === null ||
      known.lifecycle_credential_id === null ||
      known.issuer_scope !== null)
  ) {
    throw new TrustError(
      'IdentifierTaken',
      `the ID ${quote(request.instanceId)} exists, and only the administrator can enrol it again`,
    );
  }
  return enrol(commit, granted, edition);
}

/** The request with what the terms grant. It is refused if it asks for more. */
function grant(
  terms: Omit<JoinTokenRequest, 'lifetime'>,
  request: EnrolmentRequest,
  refusal: (problem: string) => TrustError,
): EnrolmentRequest {
  const { idPattern, instanceType, roles = [], specification, mayRun = false } = terms;
  const reserved = ADMINISTRATOR_ONLY.find((member) => request[member] !== undefined);
  const extraRole = readIdentity(request.cii).roles.find((role) => !roles.includes(role));
  if (!matches(idPattern, request.instanceId)) throw refusal(`is for IDs that match ${quote(idPattern)}`);
  if (instanceType !== request.instanceType) throw refusal(`is for the type ${instanceType}`);
  if (extraRole !== undefined) throw refusal(`does not grant the role ${quote(extraRole)}`);
  if (reserved) throw refusal(`does not let its holder choose "${reserved}"`);
  return { ...request, specification, mayRun };
}
