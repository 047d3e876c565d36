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

/** How many entries a page of a list holds: 100 unless the query says otherwise, and at most 1000. */
export function pageSize(limit: string | undefined): number {
  return Math.min(Number(limit) || 100, 1000);
}
