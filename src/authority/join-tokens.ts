import { sha256Hex } from '../crypto/hash.js';
import { randomId, randomSecret } from '../crypto/random.js';
import type { JoinTokenRow } from '../database/tables.js';
import { utf8 } from '../encoding/bytes.js';
import { formatTime } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type {
  Edition,
  Enrolment,
  EnrolmentRequest,
  JoinToken,
  JoinTokenRequest,
} from '../generated/types.js';
import { readIdentity } from '../objects/identity.js';
import { matches } from '../verify/anchor-policy.js';
import type { Commit, View } from './commit.js';
import { enrol } from './enrolment.js';
import { endOfLifetime } from './validity.js';

const DEFAULT_LIFETIME = 'PT1H';
const ADMINISTRATOR_ONLY = ['specification', 'mayRun', 'lifetime', 'evidence'] as const;

export async function createJoinToken(commit: Commit, terms: JoinTokenRequest): Promise<JoinToken> {
  const token = `ptf_join_${randomSecret()}`;
  const row = {
    hash: sha256Hex(utf8(token)),
    id: randomId(),
    terms: JSON.stringify(terms),
    expires_at: endOfLifetime(commit.now, terms.lifetime ?? DEFAULT_LIFETIME),
  };
  await commit.queries.insert('join_tokens', [row]);
  commit.note({ tokenId: row.id, terms: row.terms });
  return { token, tokenId: row.id, expiresAt: formatTime(row.expires_at) };
}

export async function findJoinToken({ queries, now }: View, token: string): Promise<JoinTokenRow> {
  const row = await queries.joinToken(sha256Hex(utf8(token)));
  if (!row || now > row.expires_at) throw unusable();
  return row;
}

/** Enrols within a token's terms, and uses the token up. A refusal leaves it usable. */
export async function join(
  commit: Commit,
  token: JoinTokenRow,
  request: EnrolmentRequest,
  edition: Edition,
): Promise<Enrolment> {
  if (!(await commit.queries.deleteJoinToken(token.hash))) throw unusable();
  const terms: JoinTokenRequest = JSON.parse(token.terms);
  checkTerms(terms, request);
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
  return enrol(commit, { ...request, specification: terms.specification, mayRun: terms.mayRun }, edition);
}

function checkTerms(
  { idPattern, instanceType, roles = [] }: JoinTokenRequest,
  request: EnrolmentRequest,
): void {
  const reserved = ADMINISTRATOR_ONLY.find((member) => request[member] !== undefined);
  const extraRole = readIdentity(request.cii).roles.find((role) => !roles.includes(role));
  if (!matches(idPattern, request.instanceId)) refuse(`is for IDs that match ${quote(idPattern)}`);
  if (instanceType !== request.instanceType) refuse(`is for the type ${instanceType}`);
  if (extraRole !== undefined) refuse(`does not grant the role ${quote(extraRole)}`);
  if (reserved) refuse(`does not let its holder choose "${reserved}"`);
}

function refuse(problem: string): never {
  throw new TrustError('PolicyViolation:JoinToken', `the join token ${problem}`);
}

function unusable(): TrustError {
  return new TrustError('Unauthorized', 'the token is unknown, used or expired');
}
