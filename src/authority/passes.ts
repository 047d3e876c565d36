import { BoundedCache } from '../cache.js';
import { asRefusal } from '../errors.js';
import type { Step } from '../generated/types.js';
import { recheckCredential } from '../verify/credential.js';
import type { TrustedInstance } from '../verify/pipeline.js';
import { checkPolicy, type PolicySet, type Question } from '../verify/policy.js';
import { currentIssuer, type Trust } from '../verify/trust.js';

const MOST_PASSES = 2048;
const LONGEST_TEXT = 8192;

interface Pass {
  readonly instance: TrustedInstance;
  readonly steps: readonly Step[];
}

export interface Asking extends Question {
  readonly policies: PolicySet;
  readonly steps: Step[];
}

/**
 * Instances without Attestation Evidence that have passed the pipeline under one set of anchors. It saves
 * reading their three objects and checking three signatures. Time, revocation and policy are judged on every use.
 */
export class Passes {
  readonly #passes = new BoundedCache<Pass>(MOST_PASSES);

  /** `text` is all that `pipeline` reads of the instance. Every refusal comes from `pipeline` itself. */
  check(text: string, trust: Trust, asking: Asking, pipeline: () => TrustedInstance): TrustedInstance {
    if (text.length > LONGEST_TEXT) return pipeline();
    const { steps } = asking;
    let isNew = false;
    const pass = this.#passes.get(text, () => {
      const earlier = steps.length;
      isNew = true;
      return { instance: pipeline(), steps: steps.slice(earlier) };
    });
    if (isNew) return pass.instance;
    if (!stillPasses(pass.instance, trust, asking)) return pipeline();
    steps.push(...pass.steps);
    return pass.instance;
  }
}

function stillPasses(instance: TrustedInstance, trust: Trust, asking: Asking): boolean {
  const applicable = asking.policies.select(instance.instanceCredential, asking);
  // A profile has a say in the earlier steps too.
  if (applicable.demands.length > 0) return false;
  try {
    for (const credential of [instance.instanceCredential, instance.lifecycleCredential]) {
      const issuer = currentIssuer(trust, credential.signature.keyId, 'UntrustedCredentialIssuer');
      recheckCredential(credential, issuer, trust);
    }
    checkPolicy(instance, applicable, asking, trust);
    return true;
  } catch (error) {
    asRefusal(error);
    return false;
  }
}
