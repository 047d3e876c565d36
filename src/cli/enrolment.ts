import { isObject, type Json } from '../encoding/json.js';
import { formatTime, parseTime } from '../encoding/time.js';
import { quote, TrustError, within } from '../errors.js';
import { readInstanceCredential } from '../objects/credential.js';
import { readIdentity } from '../objects/identity.js';
import { objectType } from '../objects/object-type.js';
import { checkIssuedFor } from '../verify/chain.js';
import type { LifecycleCredentialFacts } from '../verify/facts.js';
import { checkAbout, checkIdentity } from '../verify/identity.js';
import type { Verdict } from '../verify/verdict.js';
import type { Verifier } from '../verify/verifier.js';

/** What `ptf enrol` prints or, with the CII, `ptf join`. Nothing signs it as a whole. */
export interface Enrolment {
  readonly cii?: Json;
  readonly instanceCredential: Json;
  readonly lifecycleCredential: Json;
}

export interface EnrolmentFacts
  extends Pick<LifecycleCredentialFacts, 'instanceId' | 'state' | 'notAfter' | 'revocationChecked'> {
  readonly type: 'Enrolment';
}

const PARTS = new Map([
  ['cii', 'CII'],
  ['instanceCredential', 'InstanceCredential'],
  ['lifecycleCredential', 'ProcessLifecycleCredential'],
]);

/** Undefined for anything that does not claim to be one. Only the types of its parts are checked. */
export function readEnrolment(value: Json): Enrolment | undefined {
  if (objectType(value) !== 'Unknown' || !isObject(value) || !('instanceCredential' in value))
    return undefined;
  for (const name of new Set([...Object.keys(value), 'lifecycleCredential'])) {
    const due = PARTS.get(name);
    if (!due) throw new TrustError('MalformedObject', `an enrolment has no member ${quote(name)}`);
    if (objectType(value[name]) !== due) throw new TrustError('MalformedObject', `${name} holds no ${due}`);
  }
  const { cii, instanceCredential, lifecycleCredential } = value as Record<keyof Enrolment, Json>;
  return { ...(cii && { cii }), instanceCredential, lifecycleCredential };
}

/** Each part is valid, and they are about one instance. It does not show who holds the key. */
export function checkEnrolmentFile(enrolment: Enrolment, verifier: Verifier): EnrolmentFacts {
  const check = <Facts>(name: keyof Enrolment, verify: (part: object) => Verdict<Facts>): Facts =>
    within(name, () => {
      const verdict = verify(enrolment[name] as object);
      if (verdict.valid) return verdict;
      throw new TrustError(verdict.reason, verdict.message);
    });
  const enrolled = check('instanceCredential', (part) => verifier.verifyInstanceCredential(part));
  const current = check('lifecycleCredential', (part) => verifier.verifyLifecycleCredential(part));
  checkAbout('the PLC', current.instanceId, enrolled.instanceId);
  if (enrolment.cii) {
    const identity = readIdentity(enrolment.cii);
    checkIdentity(identity);
    checkIssuedFor(identity, readInstanceCredential(enrolment.instanceCredential));
  }
  return {
    type: 'Enrolment',
    instanceId: enrolled.instanceId,
    state: current.state,
    notAfter: formatTime(Math.min(parseTime(enrolled.notAfter), parseTime(current.notAfter))),
    revocationChecked: enrolled.revocationChecked && current.revocationChecked,
  };
}
