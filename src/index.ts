export type { Cipher, HashAlgorithm, SignatureAlgorithm } from './crypto/algorithms.js';
export { importPublicKey, importSigner } from './crypto/import.js';
export { generateSigner, type PublicKey, type Signer } from './crypto/keys.js';
export { canonicalize } from './encoding/canonical.js';
export { type Json, parseJson } from './encoding/json.js';
export {
  type AgreementKey,
  checkAnnouncement,
  createAgreementKey,
  type Reader,
} from './envelope/agreement.js';
export { type CheckedMessage, Checker } from './envelope/checker.js';
export { Custodian } from './envelope/custodian.js';
export { type OpenedMessage, Opener } from './envelope/opener.js';
export { messageToJson, Sealer, type SealerOptions } from './envelope/sealer.js';
export { chooseSuite, type Stream, type Suite } from './envelope/stream.js';
export type { Protection } from './envelope/terms.js';
export { type Reason, TrustError } from './errors.js';
export type {
  Edition,
  Evidence,
  IdentityJson,
  InstanceType,
  KeyAnnouncement,
  KeyWrap,
  LifecycleState,
  TrustAnchorJson,
  TrustMessageJson,
} from './generated/types.js';
export type { Limits } from './limits.js';
export { createTrustAnchor } from './objects/anchor.js';
export { parseUnverified } from './objects/any-object.js';
export { type AttestationClaims, checkAttestationToken } from './objects/attestation-token.js';
export { createEvidence, createInstanceCredential } from './objects/credential.js';
export { createExchangeMetadata, type Terms } from './objects/data-terms.js';
export { createErrorCode } from './objects/error-code.js';
export { createAttestation, type Measurement } from './objects/evidence.js';
export { createIdentity } from './objects/identity.js';
export { createPolicyBinding } from './objects/policy-binding.js';
export { type Challenge, createPossessionProof, quoteNonce } from './objects/proof.js';
export { readPublicKey } from './objects/public-key.js';
export { createRecovery } from './objects/recovery.js';
export type { Signatory } from './objects/signature.js';
export { createTrustRequest } from './objects/trust-message.js';
export { messageFromJson, type SecuredMessage } from './verify/secured-message.js';
