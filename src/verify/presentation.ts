import { TrustError } from '../errors.js';
import type { JsonInput } from '../objects/input.js';
import { checkChainLength } from './chain.js';
import type { Presented } from './pipeline.js';

/** What an instance sends in order to be trusted. */
export interface Presentation {
  readonly cii: JsonInput;
  readonly instanceCredential: JsonInput;
  readonly lifecycleCredential: JsonInput;
  /** Its answer to your challenge, from `createPossessionProof`. */
  readonly proof: JsonInput;
  /** Attestation Evidence. */
  readonly evidence?: JsonInput;
  /** The intermediate issuers between its Instance Credential and an anchor, in any order. */
  readonly chain?: readonly { readonly cii: JsonInput; readonly instanceCredential: JsonInput }[];
}

/** The sender may have put anything in place of any part. */
export function readPresentation(
  sent: Partial<Presentation> | undefined,
  read: (input: JsonInput) => unknown,
  chainLinks: number,
): Presented & { proof: unknown } {
  const part = (input: JsonInput | undefined): unknown => (input === undefined ? undefined : read(input));
  const chain = sent?.chain ?? [];
  if (!Array.isArray(chain)) throw new TrustError('MalformedObject', 'the chain must be an array');
  checkChainLength(chain, chainLinks);
  return {
    CII: part(sent?.cii),
    InstanceCredential: part(sent?.instanceCredential),
    ProcessLifecycleCredential: part(sent?.lifecycleCredential),
    AttestationEvidence: part(sent?.evidence),
    CredentialChain: chain.map((link) => ({
      CII: part(link?.cii),
      InstanceCredential: part(link?.instanceCredential),
    })),
    proof: part(sent?.proof),
  };
}
