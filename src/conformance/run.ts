import { canonicalize } from '../encoding/canonical.js';
import type { Step } from '../generated/types.js';
import { CASES, type Case, type Observation, type Stage } from './cases.js';
import { establishTrust } from './establishment.js';
import { exchangeData } from './exchange.js';
import { createScene, type Scenario } from './scene.js';

const STAGE_OF: Partial<Record<Step['OperationType'], Stage>> = {
  VerifySignature: 'IdentityVerification',
  ValidateCredential: 'CredentialVerification',
  ValidateEvidence: 'EvidenceVerification',
  EvaluatePolicy: 'PolicyEvaluation',
};

export interface Result extends Omit<Case, 'scenario'> {
  readonly passed: boolean;
  readonly observed?: Observation;
  /** Why the case could not be played to its end. */
  readonly error?: string;
}

/** Plays every case with new keys. One passes only if all that is seen is exactly what is expected. */
export function runConformance(now: number): Promise<Result[]> {
  return Promise.all(
    CASES.map(async ({ scenario, ...described }): Promise<Result> => {
      try {
        const observed = await observe(scenario, now);
        return {
          ...described,
          observed,
          passed: canonicalize(observed) === canonicalize(described.expected),
        };
      } catch (error) {
        return { ...described, error: String(error), passed: false };
      }
    }),
  );
}

async function observe(scenario: Scenario, now: number): Promise<Observation> {
  const { operation = 'ReceiveDatasetX', terms } = scenario;
  const scene = createScene(scenario, now);
  const { steps, requesterKey, answer } = establishTrust(scene, operation, now);
  const stages = Object.fromEntries(
    steps.map(({ OperationType, Status }) => [
      STAGE_OF[OperationType] ?? OperationType,
      Status === 'Success' ? 'pass' : 'fail',
    ]),
  );
  if ('reason' in answer)
    return { ...stages, FinalStatus: 'Failure', Reason: answer.reason, DataSent: false };
  const handling = await exchangeData(scene, { peer: answer.peer, requesterKey, terms, now });
  return { ...stages, FinalStatus: 'Success', ...handling };
}
