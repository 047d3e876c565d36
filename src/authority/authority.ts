import type { PublicKey } from '../crypto/keys.js';
import { type Clock, DAY } from '../encoding/time.js';
import { asRefusal, type Reason, TrustError } from '../errors.js';
import { isRevocationRequest } from '../generated/api.js';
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
import type { Ledger } from './ledger.js';
import { issueLifecycle } from './lifecycle-request.js';
import { changePassphrase } from './passphrase.js';
import { Policies } from './policies.js';
import { checkPresented, type PresentedFacts } from './presented.js';
import { prune } from './pruning.js';
import { findCredential, findInstance, revokeCredential, revokeInstance, signStatus } from './revocation.js';
import { RevocationFeed } from './revocation-feed.js';
import { SecureStorage } from './secure-storage.js';
import { join } from './self-enrolment.js';
import { SelfService } from './self-service.js';
import { SenderKeys } from './sender-keys.js';
import { type Opened, type OpenOptions, openLedger } from './set-up.js';
import type { Quota } from './storage-areas.js';
import { actorOf, Tokens, unusableToken } from './tokens.js';
import { type Answer, answerTrustRequest, type Certificates } from './trust-requests.js';
import { UnprovedRefusals } from './unproved.js';
import { checkHeld, judgeOnline } from './verification.js';
import { readVitals, type Vitals } from './vitals.js';
import { withdrawAnchor } from './withdrawal.js';

export interface AuthorityOptions extends OpenOptions {
  /** 400 days by default. */
  readonly auditRetentionMs?: number;
  /** Whether `keepUp` rotates the anchor when a third of its life is left. It does by default. */
  readonly autoRotate?: boolean;
  /** What enrolment rules of the type `custom` may name. */
  readonly enrolmentPlugins?: Readonly<Record<string, EnrolmentPlugin>>;
  /** What each owner may keep in Secure Storage: 64 MiB in 1,024 areas by default. */
  readonly storageQuota?: Partial<Quota>;
  /** For metrics and logs. @internal */
  readonly observer?: Observer;
}

interface Observer {
  decided?(entry: AuditEntry): void;
  unproved?(reason: Reason): void;
  partnerFailed?(error: TrustError, partner: string): void;
}

/**
 * Issues, verifies and revokes. Holding one is the administrator's power: methods that take a `Caller`
 * trust it. Each checks its input, and resolves only once the decision and its record are on disk.
 */
export class Authority {
  /** @internal */
  readonly clock: Clock;
  /** Whether opening it set it up. @internal */
  readonly isNew: boolean;
  readonly anchors: Anchors;
  /** @internal */
  readonly instances: Instances;
  /** @internal */
  readonly tokens: Tokens;
  readonly policies: Policies;
  /** @internal */
  readonly enrolmentRules: EnrolmentRules;
  /** @internal */
  readonly selfService: SelfService;
  /** @internal */
  readonly revocations: RevocationFeed;
  readonly audit: AuditLog;
  readonly storage: SecureStorage;
  readonly #opened: Opened;
  readonly #ledger: Ledger;
  readonly #federation: Federation;
  readonly #senderKeys = new SenderKeys();
  readonly #options: AuthorityOptions;
  readonly #unproved: UnprovedRefusals;

  private constructor(opened: Opened, options: AuthorityOptions) {
    const { ledger } = opened;
    this.clock = opened.clock;
    this.isNew = opened.isNew;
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
    this.revocations = new RevocationFeed(ledger, opened.clock);
    this.audit = new AuditLog(ledger);
    this.storage = new SecureStorage(ledger, options.storageQuota);
    this.#opened = opened;
    this.#ledger = ledger;
    this.#federation = new Federation(ledger, (error, partner) =>
      options.observer?.partnerFailed?.(error, partner),
    );
    this.#options = options;
    this.#unproved = new UnprovedRefusals(ledger, (reason) => options.observer?.unproved?.(reason));
    ledger.onCommit = async ({ entries, isNews }) => {
      for (const entry of entries) options.observer?.decided?.(entry);
      if (isNews) await this.revocations.poll();
    };
  }

  static async open(options: AuthorityOptions): Promise<Authority> {
    // Elsewhere zero often means "for ever". Here it would erase the log.
    if (!((options.auditRetentionMs ?? 1) > 0))
      throw new TrustError('InvalidSetting', 'the audit retention must be longer than zero');
    return new Authority(await openLedger(options), options);
  }

  /** The URI that credentials give as `Issuer.Name`. It stays the same across rotations. @internal */
  name(): Promise<string> {
    return this.#ledger.read(({ authority }) => authority.name);
  }

  /** Throws unless it could issue a credential now. @internal */
  checkReady(): Promise<void> {
    return this.#ledger.read(async (view) => {
      (await view.auditHeads()).all();
      if (view.now >= view.anchors.active(view.now).notAfter)
        throw new TrustError('Unavailable', 'the signing anchor has expired; rotate it');
    });
  }

  /** For monitoring. It does not throw when the database is away. @internal */
  vitals(): Promise<Vitals> {
    return readVitals(this.#ledger, this.revocations);
  }

  /** A secret that all who can open this authority's keys agree on. It changes with the passphrase. @internal */
  sharedSecret(purpose: string): Promise<string> {
    return this.#ledger.read(({ keyring, authority }) => keyring.secret(purpose, authority.keyring));
  }

  /** @internal */
  challenge(): Promise<json.IssuedChallenge> {
    return this.#ledger.read(createChallenge);
  }

  /** @internal */
  async enrol(body: unknown, { actor, edition = 'prose' }: Caller): Promise<json.Enrolment> {
    const checked = withoutCredential(body);
    return this.#ledger.decide({ actor, operation: 'Enrol', target: checked.instanceId }, (commit) =>
      enrol(commit, checked, edition),
    );
  }

  /** @internal */
  async join(joinToken: string, body: unknown, edition: json.Edition = 'prose'): Promise<json.Enrolment> {
    const token = await this.tokens.find(joinToken);
    if (token.kind !== 'join') throw unusableToken();
    const checked = withoutCredential(body);
    const act = { actor: actorOf(token), operation: 'Enrol', target: checked.instanceId };
    return this.#ledger.decide(act, (commit) => join(commit, token, checked, edition));
  }

  /** Issues a Process Lifecycle Credential, and so sets an instance's state. */
  async issueLifecycle(body: unknown, caller: Caller): Promise<json.LifecycleCredentialJson> {
    return issueLifecycle(this.#ledger, body, caller);
  }

  /** A credential as it was issued. @internal */
  credential(id: string): Promise<json.IssuedCredential> {
    return this.#ledger.read(async (view) => JSON.parse((await findCredential(view, id)).json));
  }

  /** One of its own credentials that still stands, in another edition. The ID and validity stay as they are. @internal */
  async convert(value: unknown, { actor, edition = 'prose' }: Caller): Promise<Converted> {
    // A copy, so that nothing can change between checking it and signing it.
    const credential = readCredential(structuredClone(value));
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

  /** @internal */
  status(credentialId: string): Promise<json.CredentialStatus> {
    return this.#ledger.glance((view) => signStatus(view, credentialId));
  }

  /** @internal */
  verify(object: unknown): Promise<Verdict<ObjectFacts>> {
    return this.#ledger.glance((view) => judgeOnline(view, object));
  }

  /** The anchor's word that a Controller signs for this run with this key. @internal */
  vouchForRun(run: string, key: PublicKey): Promise<json.RunKey> {
    const content = { Type: 'mpai-ptf/run-key', Run: run, PublicKey: writePublicKey(key, 'prose') } as const;
    return this.#ledger.read(({ anchors, now }) => signStatement<json.RunKey>(anchors.active(now), content));
  }

  /** Runs the pipeline, with the stored policies, on an enrolled instance. It throws the refusal, and records nothing. @internal */
  checkInstance(instanceId: string, operation?: string): Promise<InstanceFacts> {
    return this.#ledger.read(async (view) =>
      instanceFacts(await checkHeld(view, await findInstance(view, instanceId), { operation })),
    );
  }

  /** The same for what an instance presents, of this authority or a partner. Possession of its key is still to be shown. @internal */
  checkPresented(presented: Presented, expected?: Omit<Expectations, 'policies'>): Promise<PresentedFacts> {
    return this.#ledger.read((view) => checkPresented(view, presented, expected));
  }

  /** Always a signed response, unless the body is no Trust Request at all. @internal */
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

  /** Records what was decided elsewhere, such as in the Controller. @internal */
  record(act: Act, refusal?: TrustError, details?: Details): Promise<void> {
    return this.#ledger.write(async (commit) => commit.record(act, refusal, details));
  }

  /** Counts the refusal of a caller who proved nothing. `prune` writes one record for all of them. @internal */
  countUnproved(reason: Reason): void {
    this.#unproved.count(reason);
  }

  /** @internal */
  changePassphrase(passphrase: string | undefined, caller: Caller): Promise<void> {
    return changePassphrase(this.#ledger, this.#options, passphrase, caller);
  }

  /** Rotates when that is due, and follows the lists of partners. It is cheap: call it a few times a second. */
  async keepUp(): Promise<void> {
    await this.#federation.adjust();
    await this.anchors.keepUp({ rotating: this.#options.autoRotate ?? true });
  }

  /** Records the counted refusals, and deletes what has expired. Call it every minute or so. `stop` ends it after a batch. */
  async prune(stop?: AbortSignal): Promise<void> {
    await this.#unproved.record();
    const { auditRetentionMs = 400 * DAY } = this.#options;
    while (!stop?.aborted && (await this.#ledger.write((commit) => prune(commit, auditRetentionMs))));
  }

  async close(): Promise<void> {
    this.revocations.failAll(new TrustError('Unavailable', 'the authority is closed'));
    try {
      await this.#federation.close();
      // Counts are not worth failing to stop for, when the database is away.
      await this.#unproved.record().catch(asRefusal);
    } finally {
      await this.#opened.close();
    }
  }
}

function withoutCredential(body: unknown): json.EnrolmentRequest {
  const checked = enrolmentRequest(body);
  if (checked.credential) throw new TrustError('MalformedRequest', 'give either a token or a "credential"');
  return checked;
}
