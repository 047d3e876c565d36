import { type Validator, validate } from '../encoding/validate.js';
import type { Edition } from '../generated/types.js';

/** Who asks, as the audit log is to name them, and in which edition they want the answer. */
export interface Caller {
  readonly actor: string;
  readonly edition?: Edition;
}

export function request<T>(validator: Validator<T>, body: unknown): T {
  return validate(validator, body, 'MalformedRequest', 'the request');
}
