import { asRefusal, type Reason } from '../errors.js';
import type { Step } from '../generated/types.js';
import type { ObjectType } from '../objects/object-type.js';

declare const checked: unique symbol;

/** Facts that passed their checks. Only a verifier can make one, so a look-alike does not compile. */
export type Accepted<Facts> = Readonly<Facts> & { readonly valid: true; readonly [checked]: true };

/** It holds none of the object's claims, so they cannot be used by mistake. */
export interface Refused {
  readonly valid: false;
  /** What the input claims to be. */
  readonly type: ObjectType;
  /** A stable name, for programs. */
  readonly reason: Reason;
  /** What is wrong, and what to do about it. */
  readonly message: string;
  /** From the pipeline: the steps that were run. */
  readonly steps?: readonly Step[];
}

export type Verdict<Facts> = Accepted<Facts> | Refused;

export function accepted<Facts extends object>(facts: Facts): Accepted<Facts> {
  return Object.freeze({ valid: true, ...facts }) as Accepted<Facts>;
}

export function refused(type: ObjectType, error: unknown): Refused {
  const { code, message } = asRefusal(error);
  return Object.freeze({ valid: false, type, reason: code, message });
}

/** The verdict of checks that refuse by throwing. */
export function judge<Facts extends object>(type: ObjectType, check: () => Facts): Verdict<Facts> {
  try {
    return accepted(check());
  } catch (error) {
    return refused(type, error);
  }
}
