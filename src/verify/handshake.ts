import { fromHex } from '../encoding/bytes.js';
import { TrustError } from '../errors.js';
import { QUOTE, readAttestation } from '../objects/evidence.js';
import type { TrustMessage } from '../objects/trust-message.js';
import { checkEvidenceShown } from './evidence.js';
import type { PolicySet } from './policy.js';
import { currentIssuer, type Trust } from './trust.js';

/** The TargetType of MPAI's handshake, by which two anchors tie a TLS connection to their keys. */
export const TLS_CERTIFICATE = 'TLSCertificate';

/**
 * Checks one side's message in the handshake, after its signature and time. `ownCertificate` is the
 * upper-case hex SHA-256 of the receiver's certificate, which anyone in between could not have shown.
 */
export function checkHandshake(
  { type, json, signature }: TrustMessage,
  ownCertificate: string,
  trust: Trust,
  policies: PolicySet,
): void {
  const peer = currentIssuer(trust, signature.keyId, 'UntrustedAnchor');
  const named = type === 'TrustRequest' ? json.Request?.TargetID : json.Response?.Result;
  if (named?.toUpperCase() !== ownCertificate) {
    throw new TrustError(
      'InvalidBinding',
      "the message names another TLS certificate than the receiver's: it was made for another connection",
    );
  }
  const demands = policies.general.filter(({ evidence }) => evidence?.approved.has(QUOTE));
  if (demands.length === 0) return;
  const shown = json.Presentation?.AttestationEvidence;
  checkEvidenceShown(
    peer,
    { attestation: shown && readAttestation(shown, peer.id), vouched: [], nonce: fromHex(ownCertificate) },
    demands,
    trust,
  );
}
