import { once } from 'node:events';
import { isIP } from 'node:net';
import { connect, type TLSSocket } from 'node:tls';
import { sha256Hex } from '../crypto/hash.js';
import { fromHex } from '../encoding/bytes.js';
import { SECOND } from '../encoding/time.js';
import { TrustError } from '../errors.js';
import type { PresentationJson } from '../generated/types.js';
import { hostOf } from '../loopback.js';
import type { Signatory } from '../objects/signature.js';
import { createTrustRequest } from '../objects/trust-message.js';
import { TLS_CERTIFICATE } from '../verify/handshake.js';
import type { Verifier } from '../verify/verifier.js';
import { checkUrl, fetchBytes, opening, unavailable } from './http.js';
import { refusalOf } from './refusal.js';

const PATIENCE = 30 * SECOND;

export interface HandshakeOptions {
  /** The https address of the other side's service. */
  readonly url: string;
  /** The anchor that asks. The other side must trust it. */
  readonly self: Signatory;
  /** Knows the other side's anchor. */
  readonly verifier: Verifier;
  /** This side's TLS certificate and key, as PEM. It may be self-signed. */
  readonly cert: string;
  readonly key: string;
  /** For a side that demands a TPM quote, which must be made for the nonce. */
  readonly presentation?: (nonce: Uint8Array) => PresentationJson | Promise<PresentationJson>;
  readonly now?: number;
}

/**
 * MPAI's handshake between two anchors. Each signs the hash of the certificate that it sees, so nobody
 * can sit between them. Returns the other anchor's ID, and the SHA-256 of the certificate that is shown to be its own.
 */
export async function establishTrustOverTls(
  options: HandshakeOptions,
): Promise<{ anchorId: string; certificate: string }> {
  const { url, self, verifier, presentation, now } = options;
  const socket = await open(options);
  try {
    const [own = '', peer = ''] = [socket.getX509Certificate(), socket.getPeerX509Certificate()].map(
      (cert) => cert && sha256Hex(cert.raw),
    );
    const request = createTrustRequest(self, {
      operation: 'EstablishTrust',
      targetType: TLS_CERTIFICATE,
      targetId: peer,
      edition: 'schema',
      presentation: await presentation?.(fromHex(peer) ?? new Uint8Array()),
      now,
    });
    const response = await fetchBytes(`${url.replace(/\/+$/, '')}/v1/trust`, {
      body: request,
      createConnection: () => socket,
    });
    const verdict = verifier.verifyHandshake(response, own);
    if (!verdict.valid) throw refusalOf(verdict);
    return { anchorId: verdict.signer, certificate: peer };
  } finally {
    socket.destroy();
  }
}

async function open({ url, cert, key }: HandshakeOptions): Promise<TLSSocket> {
  checkUrl(url);
  const address = new URL(url);
  if (address.protocol !== 'https:')
    throw new TrustError('InvalidSetting', 'the handshake needs an https address');
  const host = hostOf(address);
  // No certificate authority is asked: the anchor's signed answer is what vouches for the certificate.
  const socket = opening(() =>
    connect({
      host,
      port: Number(address.port || 443),
      servername: isIP(host) ? undefined : host,
      cert,
      key,
      minVersion: 'TLSv1.3',
      rejectUnauthorized: false,
    }),
  );
  socket.on('error', () => {});
  try {
    await once(socket, 'secureConnect', { signal: AbortSignal.timeout(PATIENCE) });
    return socket;
  } catch (error) {
    socket.destroy();
    throw unavailable(url, error);
  }
}
