import { TrustError } from './errors.js';

const MIB = 1024 * 1024;

/** Bounds on input. Past one, the refusal is `LimitExceeded` and names it. */
export interface Limits {
  /** One PTF object or metadata file. */
  readonly objectBytes: number;
  /** One revocation list. */
  readonly listBytes: number;
  /** The plaintext of one message on a channel. */
  readonly messageBytes: number;
  /** What may wait on one channel before its queue counts as full, whatever its Depth. */
  readonly queueBytes: number;
  /** What may wait on all the channels of one run. */
  readonly runBytes: number;
  /** Nesting of JSON arrays and objects. */
  readonly depth: number;
  /** The intermediates between an Instance Credential and an anchor. */
  readonly chainLinks: number;
  /** The messages that may wait at a port whose metadata gives no Depth. */
  readonly queueDepth: number;
}

export const DEFAULT_LIMITS: Limits = Object.freeze({
  objectBytes: MIB,
  listBytes: 64 * MIB,
  messageBytes: 64 * MIB,
  queueBytes: 64 * MIB,
  runBytes: 1024 * MIB,
  depth: 64,
  chainLinks: 8,
  queueDepth: 16,
});

/** The defaults, with the caller's own values in their place. */
export function withDefaultLimits(chosen: Partial<Limits> = {}): Limits {
  return withDefaults(DEFAULT_LIMITS, chosen);
}

/** The same for any table of limits. */
export function withDefaults<Table extends object>(defaults: Table, chosen: Partial<Table> = {}): Table {
  const limits = { ...defaults };
  for (const [name, value] of Object.entries(chosen)) {
    if (value === undefined) continue;
    if (!Object.hasOwn(defaults, name)) throw new TypeError(`there is no limit named ${name}`);
    if (!Number.isSafeInteger(value) || Number(value) < 1)
      throw new TypeError(`${name} must be a positive integer`);
    Object.assign(limits, { [name]: value });
  }
  return limits;
}

export function checkSize(what: string, bytes: number, limit: number): void {
  if (bytes > limit) throw tooLarge(what, limit);
}

export function tooLarge(what: string, limit: number): TrustError {
  return new TrustError('LimitExceeded', `${what} is larger than the limit of ${limit} bytes`);
}
