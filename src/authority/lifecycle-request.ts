import type { InstanceRow } from '../database/tables.js';
import { quote, TrustError } from '../errors.js';
import { isLifecycleRequest } from '../generated/api.js';
import type {
  Edition,
  LifecycleCredentialJson,
  LifecycleRequest,
  LifecycleState,
} from '../generated/types.js';
import { unsignedLifecycleCredential } from '../objects/credential.js';
import { type Caller, request } from './caller.js';
import type { Commit, Forecast } from './commit.js';
import { type Draft, moveTo, newInstance, planIssuance } from './issuance.js';
import type { Ledger } from './ledger.js';
import { checkTransition } from './lifecycle.js';

/** Issues a PLC on the administrator's word. The ID need not be enrolled. */
export function issueLifecycle(
  ledger: Ledger,
  body: unknown,
  { actor, edition = 'prose' }: Caller,
): Promise<LifecycleCredentialJson> {
  // A copy, so that the draft and the decision are about the same request.
  const checked = { ...request(isLifecycleRequest, body) };
  checked.evidence &&= structuredClone(checked.evidence);
  const forecast = ledger.forecast();
  const draft = forecast && draftLifecycle(forecast, checked, edition);
  return ledger.decide(
    { actor, operation: 'IssueCredential', target: checked.instanceId },
    async (commit) => decideLifecycle(commit, checked, edition, await draft),
    draft,
  );
}

/** Signs the PLC on another thread while its request waits for a commit, where every check is still to be made. */
async function draftLifecycle(
  forecast: Forecast,
  { instanceId, state, lifetime, evidence }: LifecycleRequest,
  edition: Edition,
): Promise<Draft | undefined> {
  try {
    const issuance = planIssuance(forecast, 'ProcessLifecycleCredential', { edition, lifetime });
    const { signInPool } = issuance.issuer.signer;
    if (!signInPool) return undefined;
    const { bytes, complete } = unsignedLifecycleCredential(issuance, instanceId, state, evidence);
    return { issuance, json: complete(await signInPool(bytes)) };
  } catch {
    // The decision does the same work, and meets the fault in its proper turn.
    return undefined;
  }
}

async function decideLifecycle(
  commit: Commit,
  { instanceId, state, from, lifetime, evidence }: LifecycleRequest,
  edition: Edition,
  draft: Draft | undefined,
): Promise<LifecycleCredentialJson> {
  const instance = await commit.queries.instance(instanceId);
  checkTransition(instanceId, instance, state);
  if (from !== undefined && from !== instance?.state) {
    throw new TrustError(
      'ForbiddenTransition',
      `${quote(instanceId)} is ${instance?.state ?? 'new'}, not ${from}`,
    );
  }
  const terms = { edition, lifetime, evidence };
  const usable = draft && instance && predatesSuperseded(draft, instance, state) ? undefined : draft;
  return moveTo(commit, instance ?? (await newInstance(commit, instanceId)), state, terms, usable);
}

/** By their dates, the earlier state would then be the present one. An ID starts with the time of issue. */
function predatesSuperseded({ issuance }: Draft, instance: InstanceRow, state: LifecycleState): boolean {
  return state !== instance.state && issuance.id < (instance.lifecycle_credential_id ?? '');
}
