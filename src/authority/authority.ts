import { rmSync } from 'node:fs';
import type { PublicKey } from '../crypto/keys.js';
import { type Clock, DAY } from '../encoding/time.js';
import { asRefusal, type Reason, TrustError } from '../errors.js';
import { isLifecycleRequest, isRevocationRequest } from '../generated/api.js';
import type * as json from '../generated/types.js';
import { type Converted, readCredential } from '../objects/conversion.js';
import { writePublicKey } from '../objects/public-key.js';
import { signStatement } from '../objects/statement.js';
import { readTrustMessage } from '../objects/trust-message.js';
import type { ObjectFacts } from '../verify/any-object.js';
import { type InstanceFacts, instanceFacts } from '../verify/facts.js';
import type { Expectations, Presented } from '../verify/pipeline.js';
import type { Verdict } from '../verify/verdict.js';
import { Anchors } from './anchor-admin.js';
import type { AuditEntry } from './audit-chain.js';
import { AuditLog } from './audit-log.js';
import { type Caller, request } from './caller.js';
import { createChallenge } from './challenges.js';
import type { Act, Details } from './commit.js';
import { convertOwn } from './conversion.js';
import { enrol, enrolmentRequest } from './enrolment.js';
import { type EnrolmentPlugin, EnrolmentRules } from './enrolment-rules.js';
import { Federation } from './federation.js';
import { Instances } from './instances.js';
import { draftLifecycle, issueLifecycle } from './issuance.js';
import { keyFile } from './keyring.js';
import type { Ledger } from './ledger.js';
import { Policies } from './policies.js';
import { checkPresented, type PresentedFacts } from './presented.js';
import { prune } from './pruning.js';
import { findCredential, findInstance, revokeCredential, revokeInstance, signStatus } from './revocation.js';
import { RevocationFeed } from './revocation-feed.js';
import { SecureStorage } from './secure-storage.js';
import { join } from './self-enrolment.js';
import { SelfService } from './self-service.js';
import { SenderKeys } from './sender-keys.js';
import { type Opened, openStore, type StoreOptions } from './set-up.js';
import type { Quota } from './storage-areas.js';
import { actorOf, Tokens, unusableToken } from './tokens.js';
import { type Answer, answerTrustRequest, type Certificates } from './trust-requests.js';
import { checkHeld, judgeOnline } from './verification.js';
import { readVitals, type Vitals } from './vitals.js';
import { withdrawAnchor } from './withdrawal.js';

export interface AuthorityOptions extends StoreOptions {
  /** 400 days by default. */
  readonly auditRetentionMs?: number;
  /** Whether `keepUp` rotates the anchor when a third of its life is left. It does by default. */
  readonly autoRotate?: boolean;
  /** What enrolment rules of the type `custom` may name. */
  readonly enrolmentPlugins?: Readonly<Record<string, EnrolmentPlugin>>;
  /** What each owner may keep in Secure Storage: 64 MiB in 1,024 areas by default. */
  readonly storageQuota?: Partial<Quota>;
  readonly observer?: Observer;
}

/** For metrics and logs. */
export interface Observer {
  decided?(entry: AuditEntry): void;
  unproved?(reason: Reason): void;
  partnerFailed?(error: TrustError, partner: string): void;
}

/**
 * Issues, verifies and revokes. Holding one is the administrator's power: methods that take a `Caller`
 * trust it. Each checks its input, and resolves only once the decision and its record are on disk.
 */
export class Authority {
  readonly clock: Clock;
  /** Whether opening it set it up. */
  readonly isNew: boolean;
  readonly anchors: Anchors;
  readonly instances: Instances;
  readonly tokens: Tokens;
  readonly policies: Policies;
  readonly enrolmentRules: EnrolmentRules;
  readonly selfService: SelfService;
  readonly revocations: RevocationFeed;
  readonly audit: AuditLog;
  readonly storage: SecureStorage;
  readonly #store: Opened;
  readonly #ledger: Ledger;
  readonly #federation: Federation;
  readonly #senderKeys = new SenderKeys();
  readonly #options: AuthorityOptions;
  #unproved: Partial<Record<Reason, number>> = {};

  private constructor(store: Opened, options: AuthorityOptions) {
    const { ledger } = store;
    this.clock = store.clock;
    this.isNew = store.isNew;
    this.anchors = new Anchors(ledger);
    this.instances = new Instances(ledger);
    this.tokens = new Tokens(ledger);
    this.policies = new Policies(ledger);
    this.enrolmentRules = new EnrolmentRules(ledger);
    this.selfService = new SelfService(
      ledger,
      (reason) => this.countUnproved(reason),
      options.enrolmentPlugins,
    );
    this.revocations = new RevocationFeed(ledger, store.clock);
    this.audit = new AuditLog(ledger);
    this.storage = new SecureStorage(ledger, options.storageQuota);
    this.#store = store;
    this.#ledger = ledger;
    this.#federation = new Federation(ledger, (error, partner) =>
      options.observer?.partnerFailed?.(error, partner),
    );
    this.#options = options;
    ledger.onCommit = async ({ entries, isNews }) => {
      for (const entry of entries) options.observer?.decided?.(entry);
      if (isNews) await this.revocations.poll();
    };
  }

  static async open(options: AuthorityOptions): Promise<Authority> {
    // Elsewhere zero often means "for ever". Here it would erase the log.
    if (!((options.auditRetentionMs ?? 1) > 0))
      throw new TrustError('InvalidSetting', 'the audit retention must be longer than zero');
    return new Authority(await openStore(options), options);
  }

  /** The URI that credentials give as `Issuer.Name`. It stays the same across rotations. */
  name(): Promise<string> {
    return this.#ledger.read(({ authority }) => authority.name);
  }

  /** Throws unless it could issue a credential now. */
  checkReady(): Promise<void> {
    return this.#ledger.read(async (view) => {
      (await view.auditHeads()).all();
      if (view.now >= view.anchors.active(view.now).notAfter)
        throw new TrustError('Unavailable', 'the signing anchor has expired; rotate it');
    });
  }

  /** For monitoring. It does not throw when the database is away. */
  vitals(): Promise<Vitals> {
    return readVitals(this.#ledger, this.revocations);
  }

  /** A secret that all who can open this authority's keys agree on. It changes with the passphrase. */
  sharedSecret(purpose: string): Promise<string> {
    return this.#ledger.read(({ keyring, authority }) => keyring.secret(purpose, authority.keyring));
  }

  challenge(): Promise<json.IssuedChallenge> {
    return this.#ledger.read(createChallenge);
  }

  async enrol(body: unknown, { actor, edition = 'prose' }: Caller): Promise<json.Enrolment> {
    const checked = withoutCredential(body);
    return this.#ledger.decide({ actor, operation: 'Enrol', target: checked.instanceId }, (commit) =>
      enrol(commit, checked, edition),
    );
  }

  async join(joinToken: string, body: unknown, edition: json.Edition = 'prose'): Promise<json.Enrolment> {
    const token = await this.tokens.find(joinToken);
    if (token.kind !== 'join') throw unusableToken();
    const checked = withoutCredential(body);
    const act = { actor: actorOf(token), operation: 'Enrol', target: checked.instanceId };
    return this.#ledger.decide(act, (commit) => join(commit, token, checked, edition));
  }

  async issueLifecycle(
    body: unknown,
    { actor, edition = 'prose' }: Caller,
  ): Promise<json.LifecycleCredentialJson> {
    // A copy, so that the draft and the decision are about the same request.
    const checked = { ...request(isLifecycleRequest, body) };
    const forecast = this.#ledger.forecast();
    const draft = forecast && draftLifecycle(forecast, checked, edition);
    return this.#ledger.decide(
      { actor, operation: 'IssueCredential', target: checked.instanceId },
      async (commit) => issueLifecycle(commit, checked, edition, await draft),
      draft,
    );
  }

  /** A credential as it was issued. */
  credential(id: string): Promise<json.IssuedCredential> {
    return this.#ledger.read(async (view) => JSON.parse((await findCredential(view, id)).json));
  }

  /** One of its own credentials that still stands, in another edition. The ID and validity stay as they are. */
  async convert(value: unknown, { actor, edition = 'prose' }: Caller): Promise<Converted> {
    const credential = readCredential(value);
    const act = { actor, operation: 'ConvertCredential', target: credential.id ?? credential.instanceId };
    return this.#ledger.decide(act, (commit) => convertOwn(commit, credential, edition));
  }

  /** Revokes a credential, an instance, or an anchor whose key is compromised. */
  async revoke(body: unknown, { actor }: Caller): Promise<json.Revocation> {
    const { credentialId, instanceId = '', anchorId } = request(isRevocationRequest, body);
    if (anchorId)
      return this.#ledger.decide({ actor, operation: 'RevokeAnchor', target: anchorId }, (commit) =>
        withdrawAnchor(commit, anchorId, true),
      );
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
    return this.#ledger.glance((view) => signStatus(view, credentialId));
  }

  verify(object: unknown): Promise<Verdict<ObjectFacts>> {
    return this.#ledger.glance((view) => judgeOnline(view, object));
  }

  /** The anchor's word that a Controller signs for this run with this key. */
  vouchForRun(run: string, key: PublicKey): Promise<json.RunKey> {
    const content = { Type: 'mpai-ptf/run-key', Run: run, PublicKey: writePublicKey(key, 'prose') } as const;
    return this.#ledger.read(({ anchors, now }) => signStatement<json.RunKey>(anchors.active(now), content));
  }

  /** Runs the pipeline, with the stored policies, on an enrolled instance. It throws the refusal, and records nothing. */
  checkInstance(instanceId: string, operation?: string): Promise<InstanceFacts> {
    return this.#ledger.read(async (view) =>
      instanceFacts(await checkHeld(view, await findInstance(view, instanceId), { operation })),
    );
  }

  /** The same for what an instance presents, of this authority or a partner. Possession of its key is still to be shown. */
  checkPresented(presented: Presented, expected?: Omit<Expectations, 'policies'>): Promise<PresentedFacts> {
    return this.#ledger.read((view) => checkPresented(view, presented, expected));
  }

  /** Always a signed response, unless the body is no Trust Request at all. */
  async answer(body: unknown, certificates?: Certificates): Promise<Answer> {
    const answer = await answerTrustRequest(
      this.#ledger,
      this.#senderKeys,
      readTrustMessage(body, 'TrustRequest'),
      certificates,
    );
    if (answer.unproved) this.countUnproved(answer.unproved.code);
    return answer;
  }

  /** Records what was decided elsewhere, such as in the Controller. */
  record(act: Act, refusal?: TrustError, details?: Details): Promise<void> {
    return this.#ledger.write(async (commit) => commit.record(act, refusal, details));
  }

  /** Counts the refusal of a caller who proved nothing. `prune` writes one record for all of them. */
  countUnproved(reason: Reason): void {
    // That is the service's failure, not the caller's.
    if (reason === 'Unavailable') return;
    this.#unproved[reason] = (this.#unproved[reason] ?? 0) + 1;
    this.#options.observer?.unproved?.(reason);
  }

  /** Puts the keys under another passphrase; with none, under a key file. Running services go on undisturbed. */
  async changePassphrase(passphrase: string | undefined, { actor }: Caller): Promise<void> {
    const { data, database } = this.#options;
    if (database !== undefined && passphrase === undefined)
      throw new TrustError('InvalidSetting', 'replicas cannot share a key file; give a new passphrase');
    const folder = database === undefined ? (data ?? undefined) : undefined;
    const { keyring, authority } = await this.#ledger.read((view) => view);
    const locked = await keyring.lock({ folder, passphrase });
    await this.#ledger.decide(
      { actor, operation: 'ChangePassphrase', target: authority.name },
      async ({ queries }) => {
        queries.beAlone();
        // The other change may have deleted the key file that this one relies on.
        if ((await queries.authority())?.keyring !== authority.keyring)
          throw new TrustError('Unavailable', 'the passphrase has just been changed by someone else');
        await queries.updateAuthority({ keyring: locked });
      },
    );
    if (folder !== undefined && passphrase !== undefined) rmSync(keyFile(folder), { force: true });
    await this.#ledger.forgetOverwritten();
  }

  /** Rotates when that is due, and follows the lists of partners. It is cheap: call it a few times a second. */
  async keepUp(): Promise<void> {
    await this.#federation.adjust();
    await this.anchors.keepUp({ rotating: this.#options.autoRotate ?? true });
  }

  /** Records the counted refusals, and deletes what has expired. Call it every minute or so. `stop` ends it after a batch. */
  async prune(stop?: AbortSignal): Promise<void> {
    await this.#recordUnproved();
    const { auditRetentionMs = 400 * DAY } = this.#options;
    while (!stop?.aborted && (await this.#ledger.write((commit) => prune(commit, auditRetentionMs))));
  }

  async close(): Promise<void> {
    this.revocations.failAll(new TrustError('Unavailable', 'the authority is closed'));
    try {
      await this.#federation.close();
      // Counts are not worth failing to stop for, when the database is away.
      await this.#recordUnproved().catch(asRefusal);
    } finally {
      await this.#store.close();
    }
  }

  async #recordUnproved(): Promise<void> {
    const counts = this.#unproved;
    if (Object.keys(counts).length === 0) return;
    this.#unproved = {};
    try {
      await this.#ledger.write(async (commit) =>
        commit.record(
          { actor: 'authority', operation: 'CountRefusals', target: commit.authority.name },
          undefined,
          counts,
        ),
      );
    } catch (error) {
      for (const [reason, count] of Object.entries(counts) as [Reason, number][])
        this.#unproved[reason] = (this.#unproved[reason] ?? 0) + count;
      throw error;
    }
  }
}

function withoutCredential(body: unknown): json.EnrolmentRequest {
  const checked = enrolmentRequest(body);
  if (checked.credential) throw new TrustError('MalformedRequest', 'give either a token or a "credential"');
  return checked;
}
