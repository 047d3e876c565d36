import { createSecureContext } from 'node:tls';
import { checkUrl, type Exchange, fetchBytes, type TlsSettings } from '../client/http.js';
import { parseJson } from '../encoding/json.js';
import { type Validator, validate } from '../encoding/validate.js';
import { orRefuse, TrustError } from '../errors.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { isLoopbackHttp } from '../loopback.js';
import { readTextArgument } from './input.js';
import type { RemoteFlags, TokenFlags } from './remote-options.js';

/** A running service, and how to reach it. */
export interface Remote {
  readonly url: string;
  readonly tls?: TlsSettings;
  readonly token?: string;
}

export function remoteOf({ url, ca, clientCert, clientKey }: RemoteFlags): Remote {
  checkUrl(url);
  const base = url.replace(/\/+$/, '');
  if ((ca ?? clientCert ?? clientKey) === undefined) return { url: base };
  if (!url.startsWith('https:')) throw new TrustError('InvalidSetting', 'certificates need an https --url');
  if ((clientCert === undefined) !== (clientKey === undefined))
    throw new TrustError('InvalidSetting', '--client-cert and --client-key go together');
  const read = (file?: string): string | undefined =>
    file === undefined ? undefined : readTextArgument(file);
  const tls = { ca: read(ca), cert: read(clientCert), key: read(clientKey) };
  orRefuse(
    'InvalidSetting',
    '--client-cert and --client-key must be PEM, unencrypted, and belong together',
    () => createSecureContext(tls),
  );
  return { url: base, tls };
}

export function remoteWithToken(flags: TokenFlags): Remote & { readonly token: string } {
  const { tokenFile, insecurePlainHttp } = flags;
  const remote = remoteOf(flags);
  if (!remote.url.startsWith('https:') && !isLoopbackHttp(new URL(remote.url)) && !insecurePlainHttp) {
    throw new TrustError(
      'InvalidSetting',
      'the token would cross the network unencrypted; give an https --url, or else --insecure-plain-http',
    );
  }
  const token = (tokenFile === undefined ? process.env.PTF_TOKEN : readTextArgument(tokenFile))?.trim();
  if (!token || /[^!-~]/.test(token))
    throw new TrustError(
      'InvalidSetting',
      'give a token, and nothing else, in --token-file FILE or PTF_TOKEN',
    );
  return { ...remote, token };
}

export function call({ url, ...access }: Remote, path: string, exchange?: Exchange): Promise<Uint8Array> {
  return fetchBytes(`${url}${path}`, { ...access, ...exchange });
}

export async function fetchJson<T>(remote: Remote, path: string, validator: Validator<T>): Promise<T> {
  const maxBytes = DEFAULT_LIMITS.listBytes;
  const answer = parseJson(await call(remote, path, { maxBytes }), { maxBytes });
  return validate(validator, answer, 'MalformedObject', `the answer to ${path}`);
}
