export { importPublicKey } from '../crypto/import-public.js';
export type { PublicKey } from '../crypto/public-key.js';
export { type Reason, TrustError } from '../errors.js';
export type { AnchorBundle, LifecycleState, Step } from '../generated/types.js';
export type { JsonInput } from '../objects/input.js';
export type { Challenge } from '../objects/proof.js';
export type { ObjectFacts } from './any-object.js';
export { AsyncVerifier } from './async-verifier.js';
export type { BoutFacts } from './bout.js';
export type {
  InstanceCredentialFacts,
  LifecycleCredentialFacts,
  ProvenInstanceFacts,
  RequestFacts,
} from './facts.js';
export type { Presentation } from './presentation.js';
export type { Accepted, Refused, Verdict } from './verdict.js';
export { type ResponseFacts, Verifier, type VerifierOptions } from './verifier.js';
