import type { Socket } from 'node:net';
import { createSecureContext, TLSSocket, type TlsOptions } from 'node:tls';
import type { Certificates } from '../authority/trust-requests.js';
import { sha256Hex } from '../crypto/hash.js';
import { pemBlocks } from '../crypto/pem.js';
import { TrustError } from '../errors.js';

/** PEM text. */
export interface ServerTls {
  readonly cert: string;
  readonly key: string;
  /** Mutual TLS: only clients with a certificate from one of these can connect. Routes still need their tokens. */
  readonly clientCa?: string;
  /** Asks clients for any certificate, without demanding one, as MPAI's handshake between anchors needs. */
  readonly askForCertificate?: boolean;
}

export function tlsOptions({ cert, key, clientCa, askForCertificate = false }: ServerTls): TlsOptions {
  const mutual = clientCa !== undefined;
  const options: TlsOptions = {
    cert: pem(cert, /CERTIFICATE/, 'the TLS certificate'),
    key: pem(key, /PRIVATE KEY/, 'the TLS key'),
    ca: mutual ? pem(clientCa, /CERTIFICATE/, 'the client CA') : undefined,
    minVersion: 'TLSv1.3',
    requestCert: mutual || askForCertificate,
    rejectUnauthorized: mutual,
  };
  try {
    createSecureContext({ ...options, passphrase: '' });
  } catch (error) {
    throw new TrustError(
      'InvalidSetting',
      `the TLS key is encrypted, damaged, or not that of the certificate (${(error as NodeJS.ErrnoException).code})`,
    );
  }
  return options;
}

/** Undefined unless both sides of the connection have shown a certificate. */
export function certificatesOf(socket: Socket): Certificates | undefined {
  if (!(socket instanceof TLSSocket)) return undefined;
  const peer = socket.getPeerCertificate().raw;
  const own = peer && socket.getX509Certificate()?.raw;
  return own ? { own: sha256Hex(own), peer: sha256Hex(peer) } : undefined;
}

function pem(text: string, label: RegExp, what: string): string {
  const blocks = pemBlocks(text, label);
  if (blocks.length === 0) throw new TrustError('InvalidSetting', `${what} is not in PEM form`);
  return blocks.join('');
}
