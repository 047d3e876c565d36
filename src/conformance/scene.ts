import { SHA256 } from '../crypto/algorithms.js';
import { hash, sha256Hex } from '../crypto/hash.js';
import { generateSigner } from '../crypto/keys.js';
import { randomId } from '../crypto/random.js';
import { utf8 } from '../encoding/bytes.js';
import { DAY, formatTime, HOUR } from '../encoding/time.js';
import type { LifecycleState, PresentationJson, RevocationList } from '../generated/types.js';
import { createTrustAnchor } from '../objects/anchor.js';
import { createInstanceCredential, signLifecycleCredential } from '../objects/credential.js';
import type { Terms } from '../objects/data-terms.js';
import { createAttestation } from '../objects/evidence.js';
import { createIdentity } from '../objects/identity.js';
import { createPolicyBinding } from '../objects/policy-binding.js';
import type { Signatory } from '../objects/signature.js';
import { signStatement } from '../objects/statement.js';
import type { Presentation } from '../verify/presentation.js';
import type { VerifierOptions } from '../verify/verifier.js';

export const CONSUMER = 'AIF-CII-ROLE-DATA-CONSUMER';
export const OTHER = 'AIF-CII-ROLE-OTHER';
const CODE_HASH = 'AIF-EVID-CODE-HASH';
const APPROVED_CODE = 'the approved code';

/** How a case departs from a sound PI-B that may receive dataset X. */
export interface Scenario {
  readonly operation?: 'ReceiveDatasetX' | 'ReceiveDatasetY' | 'ReceiveDatasetZ';
  readonly roles?: readonly string[];
  /** Signed under the right name, with the wrong key. */
  readonly forged?: 'CII' | 'InstanceCredential' | 'AttestationEvidence' | 'PolicyBinding';
  readonly missing?: 'CryptographicBinding' | 'InstanceCredential' | 'AttestationEvidence' | 'Profile';
  readonly issuer?: 'intermediate' | 'stranger';
  /** Credentials last an hour. */
  readonly credentialAgeMs?: number;
  readonly state?: LifecycleState;
  readonly evidenceType?: 'AIF-EVID-ENVIRONMENT';
  readonly code?: string;
  /** Evidence may be five minutes old. */
  readonly evidenceAgeMs?: number;
  readonly terms?: Terms;
}

/** The parties of one case, each with a new key, and what each holds. */
export interface Scene {
  readonly anchor: Signatory;
  /** What everyone is configured with. */
  readonly trust: Pick<VerifierOptions, 'anchors' | 'revocations'>;
  readonly policies: readonly object[];
  readonly a: Signatory & { readonly presentation: PresentationJson };
  readonly b: Signatory & { readonly presentation: Omit<Presentation, 'proof'> };
}

export function createScene(scenario: Scenario, now: number): Scene {
  const [anchor, a, b] = [party('Verifier'), party('PI-A'), party('PI-B')];
  const { id, signer } = anchor;
  const list = signStatement<RevocationList>(anchor, {
    Type: 'mpai-ptf/revocation-list',
    Epoch: 1,
    Number: 0,
    IssuedAt: formatTime(now),
    ExpiresAt: formatTime(now + HOUR),
    Entries: [],
    History: { Successions: [], Withdrawals: [], Recoveries: [] },
  });
  const validity = { notBefore: now - DAY, notAfter: now + DAY };
  const cii = createIdentity(a, { now });
  const presentation = {
    CII: cii,
    InstanceCredential: enrol(anchor, cii, now),
    ProcessLifecycleCredential: lifecycle(anchor, a.id, 'Running', now),
  };
  return {
    anchor,
    trust: {
      anchors: [createTrustAnchor({ id, publicKey: signer.publicKey, ...validity })],
      revocations: [list],
    },
    policies: policiesOf(scenario, anchor, b.id, now),
    a: { ...a, presentation },
    b: { ...b, presentation: presentationOf(scenario, anchor, b, now) },
  };
}

function presentationOf(scenario: Scenario, anchor: Signatory, b: Signatory, now: number) {
  const { roles = [CONSUMER], missing, credentialAgeMs = 0, state = 'Running', evidenceAgeMs = 0 } = scenario;
  const issuer = scenario.issuer ? party(scenario.issuer) : anchor;
  const issuerCii = createIdentity(issuer, { roles, now });
  const link = { cii: issuerCii, instanceCredential: enrol(anchor, issuerCii, now, ['PI-*']) };

  const { signer } = signerOf(scenario, 'CII', b);
  const cii = createIdentity(
    { id: b.id, signer: { ...signer, publicKey: b.signer.publicKey } },
    { roles, now },
  );
  const credential = enrol(signerOf(scenario, 'InstanceCredential', issuer), cii, now - credentialAgeMs);
  const { evidenceType: type = CODE_HASH, code = APPROVED_CODE } = scenario;
  const evidence = createAttestation(
    signerOf(scenario, 'AttestationEvidence', b),
    [{ type, name: 'code', sha256: hash(SHA256, utf8(code)) }],
    { now: now - evidenceAgeMs },
  );
  const sound = {
    cii: missing === 'CryptographicBinding' ? { ...cii, CryptographicBinding: undefined } : cii,
    instanceCredential: credential,
    lifecycleCredential: lifecycle(anchor, b.id, state, now),
    evidence: missing === 'AttestationEvidence' ? undefined : evidence,
    chain: scenario.issuer === 'intermediate' ? [link] : [],
  };
  // The type of a presentation demands the credential, but a sender need not heed that.
  return missing === 'InstanceCredential' ? Object.assign(sound, { instanceCredential: undefined }) : sound;
}

/** Every dataset needs a consumer with recent, approved code. Dataset Y also needs a decryptor. */
function policiesOf(scenario: Scenario, anchor: Signatory, target: string, now: number): object[] {
  const profile = (ProfileType: string, content: object): object => ({
    Header: 'PTF-PRF-V1.0',
    ProfileID: ProfileType,
    ProfileType,
    [ProfileType]: content,
  });
  const bind = (PolicyID: string, constraints: Record<string, string>): object =>
    createPolicyBinding(
      signerOf(scenario, 'PolicyBinding', anchor),
      {
        PolicyID,
        Target: { Type: 'ProcessInstance', ID: target },
        Constraints: Object.entries(constraints).map(([Name, Value]) => ({ Name, Value })),
      },
      now,
    );
  const verification = profile('VerificationProfile', {
    RequiredChecks: [`Role=${CONSUMER}`],
    RequiredEvidenceValidation: [`${CODE_HASH}=${sha256Hex(utf8(APPROVED_CODE))}`],
    FreshnessChecks: 'PT5M',
  });
  return [
    profile('CapabilityProfile', { SupportedComponents: [CONSUMER, OTHER], SupportedEvidence: [CODE_HASH] }),
    ...(scenario.missing === 'Profile' ? [] : [verification]),
    bind('datasets', { Operation: 'ReceiveDataset*', Requester: 'PI-A', Profile: 'VerificationProfile' }),
    bind('dataset Y', { Operation: 'ReceiveDatasetY', RequiredRole: 'AIF-CII-ROLE-DECRYPTOR' }),
  ];
}

function party(id: string): Signatory {
  return { id, signer: generateSigner() };
}

function signerOf({ forged }: Scenario, object: Scenario['forged'], rightful: Signatory): Signatory {
  return forged === object ? party(rightful.id) : rightful;
}

function enrol(issuer: Signatory, cii: unknown, notBefore: number, issuerFor?: readonly string[]) {
  const validity = { notBefore, notAfter: notBefore + HOUR };
  return createInstanceCredential(issuer, { cii, instanceType: 'ProcessInstance', issuerFor, ...validity });
}

function lifecycle(issuer: Signatory, instanceId: string, state: LifecycleState, now: number) {
  const issuance = {
    id: randomId(),
    issuer,
    issuerName: issuer.id,
    now,
    notBefore: now,
    notAfter: now + HOUR,
  };
  return signLifecycleCredential({ ...issuance, edition: 'prose' }, instanceId, state);
}
