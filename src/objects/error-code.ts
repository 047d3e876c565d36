import { randomId } from '../crypto/random.js';
import type { Reason } from '../errors.js';
import type { ErrorCodeJson, ErrorType } from '../generated/types.js';
import { writeTime } from './times.js';

const LONGEST_MESSAGE = 512;

/** The standard does not map reasons to error types. The first pattern that matches decides. */
const TYPES: readonly (readonly [RegExp, ErrorType])[] = [
  [/^Malformed(Time|Duration|Key)$/, 'invalidValue'],
  [/^(Malformed|DuplicateMember)/, 'schemaViolation'],
  [/^(PolicyViolation|MissingRequiredRole|UnknownRole)/, 'policyViolation'],
  [/^Missing/, 'missingField'],
  [/Signature$|^(InvalidProof|UnsignedMessage|SignerMismatch)$/, 'signatureFailure'],
  [/(Hash|Fingerprint)$/, 'hashMismatch'],
  [/^(UnsupportedAlgorithm|AlgorithmMismatch)$/, 'unsupportedAlgorithm'],
  [/^InvalidVerificationProfile$/, 'unsupportedProfile'],
  [/^(InternalError|Unavailable)$/, 'internalError'],
];

/** A refusal as MPAI's Error Code object. Its message starts with the reason. */
export function createErrorCode(reason: Reason, message: string, now = Date.now()): ErrorCodeJson {
  return {
    Header: 'PTF-ERR-V1.0',
    ErrorID: randomId(),
    ErrorTime: writeTime(now, 'failed'),
    ErrorType: TYPES.find(([pattern]) => pattern.test(reason))?.[1] ?? 'other',
    ErrorMessage: [...`${reason}: ${message}`].slice(0, LONGEST_MESSAGE).join(''),
  };
}
