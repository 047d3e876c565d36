import { sha256Hex } from '../crypto/hash.js';
import type { DocumentRow } from '../database/tables.js';
import { utf8 } from '../encoding/bytes.js';
import { canonicalize } from '../encoding/canonical.js';
import { isObject, parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isIdentifier, isPolicyRequest } from '../generated/api.js';
import type { PolicyDocument, PolicyList } from '../generated/types.js';
import { createPolicyBinding, type Policy } from '../objects/policy-binding.js';
import { readDemands } from '../objects/profile.js';
import { type Caller, request } from './caller.js';
import type { Commit, View } from './commit.js';
import { storable } from './enrolment.js';
import type { Ledger } from './ledger.js';

/** Of each kind. All policies are in memory, and the pipeline looks at each. */
const MOST_DOCUMENTS = 1000;

/** The Profiles and Policy Bindings by which the authority runs the pipeline. */
export class Policies {
  readonly #ledger: Ledger;

  /** @internal */
  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  /** Stores a Profile or a prose Policy Binding, or signs and stores `{PolicyID, Target, Constraints}`. It replaces any with that ID. */
  async set(body: unknown, { actor }: Caller): Promise<PolicyDocument> {
    const fields = isObject(body) && 'Header' in body ? undefined : request(isPolicyRequest, body);
    const id = validate(
      isIdentifier,
      fields?.PolicyID ?? readDemands(body).id,
      'MalformedRequest',
      'the ID of the policy',
    );
    return this.#ledger.decide({ actor, operation: 'BindPolicy', target: id }, async (commit) => {
      const document = fields
        ? createPolicyBinding(commit.anchors.active(commit.now), fields, commit.now)
        : (body as PolicyDocument);
      await saveDocument(commit, {
        kind: 'policy',
        id,
        json: storable('the policy', document),
        sealed_secret: null,
      });
      await commit.reloadPolicies();
      return document;
    });
  }

  list(): Promise<PolicyList> {
    return this.#ledger.read(async ({ queries }) => ({
      policies: (await queries.documents.all('policy')).map(
        ({ json }) => parseJson(json) as unknown as PolicyDocument,
      ),
    }));
  }

  remove(id: string, { actor }: Caller): Promise<void> {
    return this.#ledger.decide({ actor, operation: 'RemovePolicy', target: id }, async (commit) => {
      if (!(await commit.queries.documents.delete('policy', id)))
        throw new TrustError('NotFound', `there is no policy or profile ${quote(id)}`);
      await commit.reloadPolicies();
    });
  }
}

export async function saveDocument(commit: Commit, row: DocumentRow): Promise<void> {
  const { queries } = commit;
  commit.note({ sha256: sha256Hex(utf8(row.json)) });
  await queries.documents.delete(row.kind, row.id);
  if ((await queries.documents.all(row.kind)).length >= MOST_DOCUMENTS) {
    throw new TrustError('CapacityExceeded', `the limit of ${MOST_DOCUMENTS} is reached; remove one first`);
  }
  await queries.insert('documents', [row]);
}

/** The policies that an earlier anchor has signed. One that was altered in the database stays as it is, and is refused. */
export function outdatedPolicies({ anchors, policies, now }: View): Policy[] {
  const active = anchors.active(now);
  return policies.set.policies.filter(({ signature: { keyId, signedBytes, value } }) => {
    const signer = keyId === active.id ? undefined : anchors.own.find(({ id }) => id === keyId);
    return value && signer?.publicKey.verify(signedBytes, value);
  });
}

/** Moves the policies to the active anchor, so that they outlast the one that signed them. */
export async function signPoliciesAnew(commit: Commit): Promise<void> {
  const { anchors, queries, now } = commit;
  const outdated = outdatedPolicies(commit);
  for (const { id, json } of outdated) {
    await queries.documents.delete('policy', id);
    await queries.insert('documents', [
      {
        kind: 'policy',
        id,
        json: canonicalize(createPolicyBinding(anchors.active(now), json, now)),
        sealed_secret: null,
      },
    ]);
  }
  if (outdated.length > 0) await commit.reloadPolicies();
}
