import { anchorOf, ISSUER, NOW } from '../../support/samples.js';

export const OK = 'valid';

export const bytes = (...from) => ({ Bytes: [...Buffer.from(...from)] });
export const spkiHex = ({ signer }) => Buffer.from(signer.publicKey.spki).toString('hex');

/**
 * Calls to one verifier. Each step is the expected reason or reasons, a method, and its arguments.
 * With `rsa`, a browser needs AsyncVerifier. With `nodeOnly`, it refuses with a message that has those words.
 * With `otherWords`, only its message may differ.
 */
export function scenario(name, steps, { rsa, nodeOnly, otherWords, ...options } = {}) {
  return {
    name,
    rsa,
    nodeOnly,
    otherWords,
    expected: steps.flatMap(([expected]) => expected),
    calls: steps.map(([, ...call]) => call),
    options: { anchors: [anchorOf(ISSUER)], revocations: 'skip-revocation-check', now: NOW, ...options },
  };
}
