/** Every reason for which the package refuses something. docs/reasons.md explains each. */
export const REASONS = [
  // Reading
  'UnreadableFile',
  'MalformedText',
  'MalformedJSON',
  'DuplicateMember',
  'MalformedObject',
  'MalformedCII',
  'MalformedRequest',
  'MalformedTime',
  'MalformedDuration',
  'MalformedKey',
  'MalformedMetadata',
  'LimitExceeded',
  'UnsupportedAlgorithm',
  'UnsupportedFeature',
  // Signatures and hashes
  'AlgorithmMismatch',
  'SignerMismatch',
  'UnknownSigner',
  'InvalidSignature',
  'InvalidCIISignature',
  'InvalidCIIFingerprint',
  'InvalidInstanceCredentialSignature',
  'InvalidLifecycleCredentialSignature',
  'InvalidMessageSignature',
  'InvalidMessageHash',
  'InvalidProof',
  'InvalidCertificate',
  'InvalidQuote',
  // Anchors and credentials
  'UntrustedAnchor',
  'UntrustedCredentialIssuer',
  'TrustAnchorNotYetValid',
  'ExpiredTrustAnchor',
  'CredentialNotYetValid',
  'ExpiredInstanceCredential',
  'ExpiredLifecycleCredential',
  'CredentialOutlivesIssuer',
  'MissingInstanceCredential',
  'MissingLifecycleCredential',
  'CredentialMismatch',
  'InvalidLifecycleState',
  'RevokedCredential',
  'SupersededCredential',
  'RevokedInstance',
  'RevocationUnknown',
  'StaleRevocationList',
  // Roles, evidence and policy
  'UnknownRole',
  'MissingRequiredRole',
  'MissingEvidence',
  'UnsupportedEvidenceType',
  'InvalidEvidenceSignature',
  'InvalidEvidenceHash',
  'StaleEvidence',
  'InvalidPolicyBinding',
  'InvalidVerificationProfile',
  'PolicyViolation:AllowedInstances',
  'PolicyViolation:AllowedAlgorithms',
  'PolicyViolation:MaxCredentialLifetime',
  'PolicyViolation:AnchorScope',
  'PolicyViolation:Delegation',
  'PolicyViolation:JoinToken',
  'PolicyViolation:EnrolmentRule',
  'PolicyViolation:RequiredRole',
  'PolicyViolation:RequiredTrustAnchors',
  'PolicyViolation:RequiredAlgorithms',
  'PolicyViolation:RequiredAttributes',
  'PolicyViolation:RequiredPolicies',
  'PolicyViolation:MinimumCredentialValidity',
  'PolicyViolation:Authorisations',
  'PolicyViolation:RetentionLimit',
  'PolicyViolation:NoOnwardSharing',
  'PolicyViolation:NotPermitted',
  'PolicyViolation:BundleLevel',
  'PolicyViolation:BundlePermissions',
  // Messages
  'StaleMessage',
  'ReplayedMessage',
  'OutOfOrderMessage',
  'UnsignedMessage',
  'UnencryptedMessage',
  'UndeclaredChannel',
  'WrongDataType',
  'DecryptionFailed',
  'InvalidBinding',
  'BrokenChain',
  'ResponseMismatch',
  'RequestRefused',
  // The authority
  'Unauthorized',
  'Forbidden',
  'InvalidChallenge',
  'NotFound',
  'IdentifierTaken',
  'ForbiddenTransition',
  'AnchorInUse',
  'MissingPassphrase',
  'WrongPassphrase',
  'KeyStoreFailed',
  'UnusableDataFolder',
  'InvalidSetting',
  'BrokenAuditChain',
  'DamagedBackup',
  'CapacityExceeded',
  'Unavailable',
  'InternalError',
  // The Controller
  'ProtocolViolation',
  'ModuleFailed',
  'UnmatchedInput',
  'WorkflowStopped',
  'Timeout',
  'NoImplementation',
  'SandboxUnavailable',
  'SandboxViolation',
  'ResourceExceeded',
  // The Store, storage and the Security API
  'MalformedPackage',
  'UnsafeArchive',
  'UntrustedPublisher',
  'InvalidPackageHash',
  'RevokedBundle',
  'ToolsChanged',
  'AlteredStorage',
  'NotAuthorised',
  'NotSupported',
  'InvalidArgument',
] as const;

export type Reason = (typeof REASONS)[number];

/** A refusal. Programs read `code`, people read `message`. Neither ever holds a secret or plaintext. */
export class TrustError extends Error {
  override readonly name = 'TrustError';
  readonly code: Reason;

  constructor(code: Reason, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** For where a fault must end one piece of work, and not the process. */
export function orInternalError(cause: unknown): TrustError {
  return cause instanceof TrustError
    ? cause
    : new TrustError('InternalError', 'an unexpected fault occurred', { cause });
}

/** The reason that another process has named, if it is one of ours. */
export function knownReason(text: unknown): Reason | undefined {
  return REASONS.find((known) => known === text);
}

/** Narrows a caught value to a refusal. Anything else is a fault, and is thrown on. */
export function asRefusal(error: unknown): TrustError {
  if (error instanceof TrustError) return error;
  throw error;
}

/** Runs `work`, and starts the message of any refusal with `place`, such as a file or member name. */
export function within<T>(place: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw placed(place, asRefusal(error));
  }
}

/** Replaces whatever `work` throws, unless it is a refusal for one of the `kept` reasons. No cause is passed on. */
export function orRefuse<T>(code: Reason, problem: string, work: () => T, kept: readonly Reason[] = []): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof TrustError && kept.includes(error.code) ? error : new TrustError(code, problem);
  }
}

export function placed(place: string, refusal: TrustError): TrustError {
  return new TrustError(refusal.code, `${place}: ${refusal.message}`, { cause: refusal });
}

const LONGEST_QUOTE = 120;

/** Someone else's text, fit for a message: quoted, bounded, and without control characters. */
export function quote(text: string): string {
  const shown = text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text;
  return printable(JSON.stringify(shown));
}

/** Escapes the characters that could move a terminal's cursor, start a line or reorder text. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
