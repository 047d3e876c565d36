import { sha256Hex } from '../crypto/hash.js';
import type { InstanceRow } from '../database/tables.js';
import { toHex } from '../encoding/bytes.js';
import { canonicalBytes, canonicalize } from '../encoding/canonical.js';
import { isObject } from '../encoding/json.js';
import { asRefusal, quote, type Reason, TrustError } from '../errors.js';
import { isEvidenceRequest, isKeyReplacementRequest } from '../generated/api.js';
import type { Edition, Enrolment, PossessionProof } from '../generated/types.js';
import { readAttestation } from '../objects/evidence.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import { quoteNonce } from '../objects/proof.js';
import { checkAttestation } from '../verify/evidence.js';
import { checkIdentity, checkSignedBy } from '../verify/identity.js';
import { checkFreshness } from '../verify/trust.js';
import { request } from './caller.js';
import { checkAnswer, spendOnce, usedChallenge } from './challenges.js';
import type { Act, Commit, View } from './commit.js';
import { enrolmentRequest, storable, storedIdentity } from './enrolment.js';
import { checkApplicant, type EnrolmentPlugin } from './enrolment-rules.js';
import { certify } from './issuance.js';
import type { Ledger } from './ledger.js';
import { checkNotRevoked } from './lifecycle.js';
import { enrolUnderRule } from './self-enrolment.js';
import { moveSelf } from './trust-operations.js';
import { inGoodStanding, trustOf } from './verification.js';

/** What an instance asks for without a token. Until it has proved itself, a refusal is only counted. */
export class SelfService {
  readonly #ledger: Ledger;
  readonly #unproved: (reason: Reason) => void;
  readonly #plugins: Readonly<Record<string, EnrolmentPlugin>>;

  constructor(
    ledger: Ledger,
    unproved: (reason: Reason) => void,
    plugins: Readonly<Record<string, EnrolmentPlugin>> = {},
  ) {
    this.#ledger = ledger;
    this.#unproved = unproved;
    this.#plugins = plugins;
  }

  /** Enrols with a certificate, a DID, a pre-shared key or a custom credential. */
  async enrol(body: unknown, edition: Edition = 'prose'): Promise<Enrolment> {
    const { checked, proof, row } = await this.#proving(async () => {
      if (!isObject(body) || !('credential' in body))
        throw new TrustError(
          'Unauthorized',
          'enrolment needs a token, or a "credential" under an enrolment rule',
        );
      const { credential, proof, ...checked } = enrolmentRequest(body);
      if (!credential || !proof)
        throw new TrustError(
          'InvalidProof',
          'a credential needs "proof": a signed answer to a challenge from POST /v1/challenges',
        );
      const identity = readIdentity(checked.cii);
      checkIdentity(identity);
      const { row, view, known } = await this.#ledger.read(async (view) => {
        checkAnswer(view, identity, proof);
        return {
          view,
          known: await view.queries.instance(identity.id),
          row: await view.queries.documents.find('enrolment-rule', credential.rule),
        };
      });
      if (!row) throw new TrustError('Unauthorized', `there is no enrolment rule ${quote(credential.rule)}`);
      await checkApplicant(
        row,
        identity,
        { challenge: proof.Challenge, value: credential.value },
        view,
        this.#plugins,
      );
      if (known) checkNotRevoked(known);
      return { checked, proof, row };
    });
    return this.#decideOnce(
      { actor: `enrolment-rule ${row.id}`, operation: 'Enrol', target: checked.instanceId },
      proof,
      async (commit) => {
        const current = await commit.queries.documents.find('enrolment-rule', row.id);
        if (current?.json !== row.json || current.sealed_secret !== row.sealed_secret)
          throw new TrustError('Unauthorized', 'the enrolment rule has just been changed');
        return enrolUnderRule(commit, JSON.parse(row.json), checked, edition);
      },
    );
  }

  /** Hands an instance over to a new key, on a request that both keys have signed. */
  async replaceKey(body: unknown, edition: Edition = 'prose'): Promise<Enrolment> {
    const { identity, present, proof } = await this.#proving(async () => {
      const { cii, proof, replacement } = request(isKeyReplacementRequest, body);
      const identity = readIdentity(cii);
      checkIdentity(identity);
      const present = await this.#enrolled(identity.id, (view) => checkAnswer(view, identity, proof));
      checkSignedBy(present, replacement);
      if (
        replacement.Challenge !== proof.Challenge ||
        replacement.IdentityHash.toUpperCase() !== sha256Hex(canonicalBytes(cii))
      ) {
        throw new TrustError(
          'InvalidProof',
          'the present key has signed for another challenge, or another CII',
        );
      }
      return { identity, present, proof };
    });
    return this.#decideOnce(
      { actor: identity.id, operation: 'ReplaceKey', target: identity.id },
      proof,
      async (commit) => handOver(commit, await inGoodStanding(commit, present), present, identity, edition),
    );
  }

  /** Keeps an instance's latest Attestation Evidence for the pipeline, which is what judges its measurements. */
  async submitEvidence(body: unknown): Promise<void> {
    const { identity, evidence, proof } = await this.#proving(async () => {
      const { evidence, proof } = request(isEvidenceRequest, body);
      const identity = await this.#enrolled(proof.KeyID, (view, enrolled) =>
        checkAnswer(view, enrolled, proof),
      );
      return { identity, evidence, proof };
    });
    const { id, publicKey } = identity;
    await this.#decideOnce({ actor: id, operation: 'SubmitEvidence', target: id }, proof, async (commit) => {
      // Saved as it is, so that this conflicts with a change of key on another replica.
      await commit.queries.saveInstance(await inGoodStanding(commit, identity));
      const attestation = readAttestation(evidence, id);
      checkAttestation(attestation, { id, publicKey, line: commit.authority.name }, trustOf(commit));
      // Its date is what its age is later counted from, so it may not lie ahead.
      if (attestation.time !== undefined) checkFreshness(attestation.time, commit.now);
      const nonce = toHex(quoteNonce({ challenge: proof.Challenge, audience: proof.Audience }, publicKey));
      await commit.queries.deleteEvidence(id);
      await commit.queries.insert('evidence', [
        { instance_id: id, json: storable('the evidence', evidence), nonce },
      ]);
    });
  }

  #enrolled(id: string, check: (view: View, identity: Identity) => void): Promise<Identity> {
    return this.#ledger.read(async (view) => {
      const instance = await view.queries.instance(id);
      // A revoked key may be a thief's, and must not be able to add to the log.
      if (instance) checkNotRevoked(instance);
      const identity = instance && storedIdentity(instance);
      if (!identity) throw new TrustError('UnknownSigner', `${quote(id)} is not enrolled`);
      check(view, identity);
      return identity;
    });
  }

  async #proving<T>(prove: () => Promise<T>): Promise<T> {
    try {
      return await prove();
    } catch (error) {
      this.#unproved(asRefusal(error).code);
      throw error;
    }
  }

  /** The challenge is used up outside the decision, so that a copy of a refused request can neither succeed later nor add to the log. */
  async #decideOnce<T>(
    act: Act,
    { Challenge }: PossessionProof,
    work: (commit: Commit) => Promise<T>,
  ): Promise<T> {
    const decided = await this.#ledger.write(async (commit) =>
      (await spendOnce(commit, ['challenge', Challenge], Number.parseInt(Challenge, 10)))
        ? { outcome: await commit.decide(act, () => work(commit)) }
        : undefined,
    );
    if (!decided) {
      this.#unproved('InvalidChallenge');
      throw usedChallenge();
    }
    if (decided.outcome instanceof TrustError) throw decided.outcome;
    return decided.outcome;
  }
}

async function handOver(
  commit: Commit,
  instance: InstanceRow,
  present: Identity,
  next: Identity,
  edition: Edition,
): Promise<Enrolment> {
  const attributes = ({ json }: Identity): string => canonicalize(json.InstanceAttributes ?? {});
  if (attributes(next) !== attributes(present)) {
    throw new TrustError(
      'PolicyViolation:NotPermitted',
      'the new CII must have the InstanceAttributes, and so the roles, of the present one',
    );
  }
  const lifetime = (await commit.queries.credential(instance.instance_credential_id))?.lifetime;
  await commit.withdraw({ instance_id: instance.id, type: 'InstanceCredential' }, 'Revoked');
  await commit.queries.deleteEvidence(instance.id);
  const [instanceCredential, certified] = await certify(
    commit,
    { ...instance, cii: storable('the CII', next.json) },
    next,
    { edition, lifetime, inherited: true },
  );
  return {
    instanceCredential,
    lifecycleCredential: await moveSelf(commit, certified, certified.state, edition),
  };
}
