import { isObject, type Json } from '../encoding/json.js';
import { formatTime } from '../encoding/time.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, TrustError } from '../errors.js';
import { isPublicKeyJson, isSimpleTime, isTime } from '../generated/objects.js';
import type { Edition, IdentityJson, SimpleTime, Time, TrustAnchorJson } from '../generated/types.js';
import { editionOfAnchor } from './anchor.js';
import { hasReader, parseUnverified } from './any-object.js';
import { type ObjectType, objectType } from './object-type.js';
import { readPublicKey } from './public-key.js';
import { editionOf } from './signature.js';
import { readTime } from './times.js';

const OWN_FORMAT = /^mpai-ptf\/[a-z-]+$/;
const SIGNED_IN_BOTH: readonly ObjectType[] = [
  'CII',
  'InstanceCredential',
  'ProcessLifecycleCredential',
  'TrustRequest',
  'TrustResponse',
];

/** What an object claims. No signature, time or revocation has been checked. */
export interface Description {
  /** Its place in the document, such as `anchors.0`. Empty for the document itself. */
  readonly path: string;
  readonly type: string;
  readonly edition?: Edition;
  /** What is wrong with its form. */
  readonly problem?: string;
  /** With each time as RFC 3339, and each public key as its algorithm and fingerprint. */
  readonly claims: Json;
}

/** Describes an object, or those in a document such as an enrolment. Nothing else is shown, since it may be a secret. */
export function describeObjects(document: Json): Description[] {
  const found = find(document, []);
  if (found.length > 0) return found;
  throw new TrustError(
    'MalformedObject',
    'this holds no PTF object: a Header such as PTF-PLC-V1.0 is due; for a key, use "ptf key show"',
  );
}

function find(value: Json, path: readonly string[]): Description[] {
  if (typeof value !== 'object' || value === null) return [];
  const type = typeOf(value);
  if (type) return [{ path: path.join('.'), type, ...formOf(value), claims: readable(value) }];
  return Object.entries(value).flatMap(([name, member]) => find(member, [...path, name]));
}

function typeOf(value: Json): string | undefined {
  const type = objectType(value);
  if (type !== 'Unknown') return type;
  return isObject(value) && typeof value.Type === 'string' && OWN_FORMAT.test(value.Type)
    ? value.Type
    : undefined;
}

function formOf(value: object): Pick<Description, 'edition' | 'problem'> {
  const type = objectType(value);
  if (!hasReader(type)) return {};
  try {
    parseUnverified(value);
  } catch (error) {
    return { problem: asRefusal(error).message };
  }
  if (type === 'TrustAnchor') return { edition: editionOfAnchor(value as TrustAnchorJson) };
  const holder = type === 'CII' ? (value as IdentityJson).Integrity : value;
  return SIGNED_IN_BOTH.includes(type) ? { edition: editionOf(holder) } : {};
}

function readable(value: Json): Json {
  if (Array.isArray(value)) return value.map(readable);
  if (!isObject(value)) return value;
  try {
    if (value.Header === 'OSD-TIM-V1.5') return instant(validate(isTime, value, 'MalformedTime', ''));
    if (value.Header === 'OSD-STM-V1.5') return instant(validate(isSimpleTime, value, 'MalformedTime', ''));
    if (isPublicKeyJson(value)) {
      const { algorithm, fingerprint } = readPublicKey(value);
      return { Algorithm: algorithm, Fingerprint: fingerprint };
    }
  } catch (error) {
    // What cannot be read is shown as it is, but for a key, which may be a private one.
    const { message } = asRefusal(error);
    if ('KeyValue' in value) return `unreadable: ${message}`;
  }
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, readable(member as Json)]));
}

function instant(time: SimpleTime | Time): string {
  return formatTime(readTime('', time));
}
