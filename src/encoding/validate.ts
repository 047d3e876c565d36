import { printable, quote, type Reason, TrustError } from '../errors.js';
import { isObject } from './json.js';
import { didYouMean, likelySpelling } from './spelling.js';

/** A function that the build generates from a definition in schemas/. */
export interface Validator<T> {
  (value: unknown): value is T;
  errors?: Violation[] | null;
}

/** What ajv reports, as far as it is used here. */
interface Violation {
  keyword: string;
  instancePath: string;
  params: Record<string, unknown>;
  data?: unknown;
  parentSchema?: { description?: string; properties?: object };
}

/** Returns `value` under its schema's type, or refuses it with the first thing that is wrong. */
export function validate<T>(validator: Validator<T>, value: unknown, code: Reason, what: string): T {
  if (conforms(validator, value, what)) return value;
  // Of a choice between shapes, the last report is about the choice and the others about each shape.
  // A report on an `if` says only that a condition applied; the one before it says what is wrong.
  const violation = validator.errors?.findLast(({ keyword }) => keyword !== 'if');
  throw new TrustError(
    code,
    `${what} is malformed: ${violation ? explain(violation) : 'it fails its schema'}`,
  );
}

function conforms<T>(validator: Validator<T>, value: unknown, what: string): value is T {
  try {
    // JSON Schema has one kind of number; the reader has two, in order to keep every digit.
    return validator(value) || validator(withoutBigints(value));
  } catch (cause) {
    // A pattern runs out of stack on a string of many megabytes, for which a revocation list has room.
    if (!(cause instanceof RangeError)) throw cause;
    throw new TrustError('LimitExceeded', `${what} has a member that is too large to check`, { cause });
  }
}

function withoutBigints(value: unknown): unknown {
  if (typeof value === 'bigint') return Number(value);
  if (Array.isArray(value)) return value.map(withoutBigints);
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, withoutBigints(member)]));
}

function explain(violation: Violation): string {
  const place = printable(violation.instancePath.slice(1).replaceAll('/', '.')) || 'it';
  return `${place} ${complaint(violation)}`;
}

function complaint({ keyword, params, data, parentSchema }: Violation): string {
  const declared = Object.keys(parentSchema?.properties ?? {});
  const found = typeof data === 'string' ? `, not ${quote(data)}` : '';
  switch (keyword) {
    case 'required':
    case 'dependentRequired': {
      const missing = String(params.missingProperty);
      const undeclared = Object.keys(isObject(data) ? data : {}).filter((name) => !declared.includes(name));
      const slip = likelySpelling(missing, undeclared);
      return slip
        ? `has the member ${quote(slip)}; did you mean "${missing}"?`
        : `lacks the member "${missing}"`;
    }
    case 'additionalProperties': {
      const name = String(params.additionalProperty);
      return `has the undeclared member ${quote(name)}${didYouMean(name, declared)}`;
    }
    case 'enum': {
      const allowed = (params.allowedValues as unknown[]).map(String);
      return `must be one of ${allowed.join(', ')}${found}${typeof data === 'string' ? didYouMean(data, allowed) : ''}`;
    }
    case 'const':
      return `must be ${JSON.stringify(params.allowedValue)}${found}`;
    case 'type':
      return `must be of type ${String(params.type).replaceAll(',', ' or ')}`;
    case 'false schema':
      return 'is not allowed in this edition or kind of object';
    case 'pattern':
      // By convention, a schema with a pattern or a choice describes itself as a noun phrase.
      return `must be ${parentSchema?.description ?? `text that matches ${params.pattern}`}${found}`;
    case 'maxLength':
      return `must be at most ${params.limit} characters long`;
    case 'minLength':
    case 'minItems':
      return params.limit === 1 ? 'must not be empty' : `must have a length of at least ${params.limit}`;
    case 'maxItems':
      return `must have at most ${params.limit} entries`;
    case 'minimum':
    case 'maximum':
      return `must be ${params.comparison} ${params.limit}`;
    default:
      return `must be ${parentSchema?.description ?? `as its schema's ${keyword} requires`}`;
  }
}
