import { nameDatabaseError, openSqlite } from '../database/sqlite.js';
import type { Database } from '../database/tables.js';
import { isObject } from '../encoding/json.js';
import { type Clock, DAY } from '../encoding/time.js';
import { type Validator, validate } from '../encoding/validate.js';
import { type Reason, TrustError } from '../errors.js';
import * as api from '../generated/api.js';
import type * as json from '../generated/types.js';
import { anchorInEdition, readAnchor } from '../objects/anchor.js';
import { readIdentity } from '../objects/identity.js';
import { readTrustMessage } from '../objects/trust-message.js';
import type { ObjectFacts } from '../verify/any-object.js';
import type { Verdict } from '../verify/verdict.js';
import { isOwn } from './anchor-set.js';
import { type AnchorChoice, distrustAnchor, rotate, trustAnchor } from './anchors.js';
import type { AuditEntry } from './audit-chain.js';
import { verifyChain } from './audit-reader.js';
import { createChallenge } from './challenges.js';
import type { Act } from './commit.js';
import { existingDatabase, prepareDatabase } from './data-folder.js';
import { enrol } from './enrolment.js';
import { issueLifecycle } from './issuance.js';
import { createJoinToken, findJoinToken, join } from './join-tokens.js';
import { Ledger } from './ledger.js';
import { prune } from './pruning.js';
import { findCredential, findInstance, revokeCredential, revokeInstance, signStatus } from './revocation.js';
import { RevocationFeed } from './revocation-feed.js';
import { setUp } from './set-up.js';
import { answerTrustRequest } from './trust-requests.js';
import { judgeOnline } from './verification.js';

export interface AuthorityOptions {
  /** The data folder, which is set up on first use. With null, nothing outlasts the process. */
  readonly data: string | null;
  /** Protects the anchor keys. Without one, a key file in the data folder does. */
  readonly passphrase?: string;
  /** Refuses a folder that holds no authority, instead of setting it up. */
  readonly mustExist?: boolean;
  /** Used only when the folder is set up. */
  readonly firstAnchor?: AnchorChoice;
  /** 400 days by default. */
  readonly auditRetentionMs?: number;
  readonly clock?: Clock;
  readonly observer?: Observer;
}

/** For metrics and logs. */
export interface Observer {
  decided(entry: AuditEntry): void;
  unproved(reason: Reason): void;
}

/** Who asks, as the audit log is to name them, and in which edition they want the answer. */
export interface Caller {
  readonly actor: string;
  readonly edition?: json.Edition;
}

/**
 * Issues, verifies and revokes. Holding one is the administrator's power: methods that take a `Caller`
 * trust it. Each checks its input, and resolves only once the decision and its record are on disk.
 */
export class Authority {
  readonly clock: Clock;
  readonly revocations: RevocationFeed;
  /** Whether opening it set it up. */
  readonly isNew: boolean;
  readonly #ledger: Ledger;
  readonly #options: AuthorityOptions;
  #unproved: Partial<Record<Reason, number>> = {};

  private constructor(ledger: Ledger, clock: Clock, isNew: boolean, options: AuthorityOptions) {
    this.clock = clock;
    this.isNew = isNew;
    this.revocations = new RevocationFeed(ledger);
    this.#ledger = ledger;
    this.#options = options;
    ledger.onCommit = async ({ entries, withdrew }) => {
      for (const entry of entries) options.observer?.decided(entry);
      if (withdrew) await this.revocations.poll();
    };
  }

  static async open(options: AuthorityOptions): Promise<Authority> {
    const { data, passphrase, mustExist, firstAnchor = {}, auditRetentionMs, clock = Date.now } = options;
    if (data !== null && !data)
      throw new TypeError('data must be a folder, or null for an authority in memory');
    // Elsewhere zero often means "for ever". Here it would erase the log.
    if (auditRetentionMs !== undefined && !(auditRetentionMs > 0))
      throw new TrustError('InvalidSetting', 'the audit retention must be longer than zero');
    const choice = mustExist ? undefined : request(api.isRotationRequest, firstAnchor);
    const locate = mustExist ? existingDatabase : prepareDatabase;
    let db: Database | undefined;
    try {
      db = openSqlite(data === null ? ':memory:' : locate(data));
      const { keyring, isNew } = await setUp(db, { folder: data ?? undefined, passphrase }, choice, clock());
      return new Authority(new Ledger(db, keyring, clock), clock, isNew, options);
    } catch (error) {
      await db?.destroy();
      throw nameDatabaseError(error, 'UnusableDataFolder');
    }
  }

  /** The URI that credentials give as `Issuer.Name`. It stays the same across rotations. */
  name(): Promise<string> {
    return this.#ledger.read(({ authority }) => authority.name);
  }

  /** Throws unless it could issue a credential now. */
  checkReady(): Promise<void> {
    return this.#ledger.read((view) => {
      this.#ledger.checkedSpan(view);
      if (view.now >= view.anchors.active(view.now).notAfter)
        throw new TrustError('Unavailable', 'the signing anchor has expired; rotate it');
    });
  }

  /** With the service's `url`, its own anchors name their revocation list and status address. */
  anchors({
    edition = 'prose',
    url,
    ownOnly = false,
  }: {
    edition?: json.Edition;
    url?: string;
    ownOnly?: boolean;
  } = {}): Promise<json.AnchorList> {
    const revocation =
      url === undefined ? undefined : { CRL: `${url}/v1/revocations`, OCSP: `${url}/v1/status` };
    return this.#ledger.read(({ anchors, now }) => ({
      anchors: anchors
        .published(now)
        .filter((anchor) => isOwn(anchor) || !ownOnly)
        .map((anchor) => anchorInEdition(isOwn(anchor) ? { ...anchor, revocation } : anchor, edition)),
      successions: anchors.successions(),
    }));
  }

  async rotate(body: unknown, { actor, edition = 'prose' }: Caller): Promise<json.Rotation> {
    const checked = request(api.isRotationRequest, body);
    const act = { actor, operation: 'RotateAnchor', target: await this.name() };
    const { anchor, activatesAt } = await this.#ledger.decide(act, (commit) => rotate(commit, checked));
    return { anchor: anchorInEdition(readAnchor(anchor), edition), activatesAt };
  }

  /** `scope` narrows a foreign anchor to ID patterns. */
  async trustAnchor(
    body: unknown,
    scope: readonly string[] | undefined,
    { actor }: Caller,
  ): Promise<json.TrustAnchorJson> {
    const anchor = readAnchor(body);
    validate(api.isIdentifier, anchor.id, 'MalformedObject', 'the AnchorID');
    request(api.isScopeQuery, { scope });
    await this.#ledger.decide({ actor, operation: 'TrustAnchor', target: anchor.id }, (commit) =>
      trustAnchor(commit, anchor, scope),
    );
    return anchor.json;
  }

  async distrustAnchor(id: string, { actor }: Caller): Promise<json.Revocation> {
    return {
      revoked: await this.#ledger.decide({ actor, operation: 'DistrustAnchor', target: id }, (commit) =>
        distrustAnchor(commit, id),
      ),
    };
  }

  challenge(): Promise<json.IssuedChallenge> {
    return this.#ledger.read(createChallenge);
  }

  async createJoinToken(body: unknown, { actor }: Caller): Promise<json.JoinToken> {
    const terms = request(api.isJoinTokenRequest, body);
    return this.#ledger.decide({ actor, operation: 'CreateJoinToken', target: terms.idPattern }, (commit) =>
      createJoinToken(commit, terms),
    );
  }

  /** Refuses a token that is unknown, used or expired. */
  async checkJoinToken(token: string): Promise<void> {
    await this.#ledger.read((view) => findJoinToken(view, token));
  }

  async enrol(body: unknown, { actor, edition = 'prose' }: Caller): Promise<json.Enrolment> {
    const checked = enrolmentRequest(body);
    return this.#ledger.decide({ actor, operation: 'Enrol', target: checked.instanceId }, (commit) =>
      enrol(commit, checked, edition),
    );
  }

  async join(token: string, body: unknown, edition: json.Edition = 'prose'): Promise<json.Enrolment> {
    const row = await this.#ledger.read((view) => findJoinToken(view, token));
    const checked = enrolmentRequest(body);
    const act = { actor: `join-token ${row.id}`, operation: 'Enrol', target: checked.instanceId };
    return this.#ledger.decide(act, (commit) => join(commit, row, checked, edition));
  }

  async issueLifecycle(
    body: unknown,
    { actor, edition = 'prose' }: Caller,
  ): Promise<json.LifecycleCredentialJson> {
    const checked = request(api.isLifecycleRequest, body);
    return this.#ledger.decide(
      { actor, operation: 'IssueCredential', target: checked.instanceId },
      (commit) => issueLifecycle(commit, checked, edition),
    );
  }

  /** A credential as it was issued. */
  credential(id: string): Promise<json.IssuedCredential> {
    return this.#ledger.read(async (view) => JSON.parse((await findCredential(view, id)).json));
  }

  async revoke(body: unknown, { actor }: Caller): Promise<json.Revocation> {
    const { credentialId, instanceId = '' } = request(api.isRevocationRequest, body);
    const act = {
      actor,
      operation: credentialId ? 'RevokeCredential' : 'RevokeInstance',
      target: credentialId ?? instanceId,
    };
    const revoked = await this.#ledger.decide(act, async (commit) =>
      credentialId
        ? revokeCredential(commit, await findCredential(commit, credentialId))
        : revokeInstance(commit, await findInstance(commit, instanceId)),
    );
    return { revoked };
  }

  status(credentialId: string): Promise<json.CredentialStatus> {
    return this.#ledger.read((view) => signStatus(view, credentialId));
  }

  verify(object: unknown): Promise<Verdict<ObjectFacts>> {
    return this.#ledger.read((view) => judgeOnline(view, object));
  }

  /** Always a signed response, unless the body is no Trust Request at all. */
  async answer(body: unknown): Promise<json.TrustMessageJson> {
    return answerTrustRequest(this.#ledger, readTrustMessage(body, 'TrustRequest'), ({ code }) =>
      this.countUnproved(code),
    );
  }

  /** Records a refusal that was decided elsewhere, such as in the Controller. */
  recordRefusal(act: Act, refusal: TrustError): Promise<void> {
    return this.#ledger.write(async (commit) => commit.record(act, refusal));
  }

  /** Counts the refusal of a caller who proved nothing. `maintain` writes one record for all of them. */
  countUnproved(reason: Reason): void {
    this.#unproved[reason] = (this.#unproved[reason] ?? 0) + 1;
    this.#options.observer?.unproved(reason);
  }

  /** Every record, once the chain has been checked. All are held in memory: `verifyAuditLog` streams. */
  async auditRecords(): Promise<json.AuditRecord[]> {
    const records: json.AuditRecord[] = [];
    await this.#ledger.read(({ queries }) =>
      verifyChain(queries, { each: (record) => records.push(record) }),
    );
    return records;
  }

  /** Records the counted refusals, and prunes what has expired. Call it every minute or so. */
  async maintain(): Promise<void> {
    await this.#recordUnproved();
    const { auditRetentionMs = 400 * DAY } = this.#options;
    while (await this.#ledger.write((commit) => prune(commit, auditRetentionMs)));
  }

  async close(): Promise<void> {
    this.revocations.failAll(new TrustError('Unavailable', 'the authority is closed'));
    try {
      await this.#recordUnproved();
    } finally {
      await this.#ledger.close();
    }
  }

  async #recordUnproved(): Promise<void> {
    const counts = this.#unproved;
    if (Object.keys(counts).length === 0) return;
    this.#unproved = {};
    await this.#ledger.write(async (commit) =>
      commit.record(
        { actor: 'authority', operation: 'CountRefusals', target: commit.authority.name },
        undefined,
        counts,
      ),
    );
  }
}

function request<T>(validator: Validator<T>, body: unknown): T {
  return validate(validator, body, 'MalformedRequest', 'the request');
}

function enrolmentRequest(body: unknown): json.EnrolmentRequest {
  // First, so that a fault in the CII gets the CII's own reason.
  if (isObject(body) && body.cii !== undefined) readIdentity(body.cii);
  return request(api.isEnrolmentRequest, body);
}
