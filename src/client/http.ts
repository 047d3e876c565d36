import { request as httpRequest, type IncomingMessage, type RequestOptions } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { createParser } from 'eventsource-parser';
import { concat } from '../encoding/bytes.js';
import { canonicalize } from '../encoding/canonical.js';
import { isObject, parseJson } from '../encoding/json.js';
import { SECOND } from '../encoding/time.js';
import { knownReason, orRefuse, printable, quote, TrustError } from '../errors.js';
import { checkSize, DEFAULT_LIMITS, tooLarge } from '../limits.js';

/** Three missed heartbeats. */
const SILENCE = 45 * SECOND;

/** PEM text: whom to trust instead of the system's roots, and a certificate for mutual TLS. */
export interface TlsSettings {
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
}

export interface Exchange {
  readonly tls?: TlsSettings;
  readonly token?: string;
  /** The whole header, in place of a token. */
  readonly authorization?: string;
  /** With a body it is a POST. */
  readonly body?: unknown;
  readonly method?: 'DELETE';
  readonly maxBytes?: number;
  readonly signal?: AbortSignal;
  readonly createConnection?: RequestOptions['createConnection'];
}

export function checkUrl(url: string): void {
  if (/^https?:\/\/[^?#@\s]+$/.test(url) && URL.canParse(url)) return;
  throw new TrustError(
    'InvalidSetting',
    'the address must be http or https, without a user, query or fragment',
  );
}

/** Node throws at once, and in its own words, for a header or a PEM text that it cannot use. */
export function opening<Connection>(open: () => Connection): Connection {
  return orRefuse(
    'InvalidSetting',
    'the token has a stray character, such as a line break, or the TLS certificate and key are no pair in PEM',
    open,
  );
}

/** The body of a 2xx answer. A problem becomes its TrustError, and any other failure `Unavailable`. */
export async function fetchBytes(url: string, exchange: Exchange): Promise<Uint8Array> {
  return readBody(url, await send(url, exchange), exchange.maxBytes);
}

/** The data of each server-sent event, until the connection ends. */
export async function* fetchEvents(url: string, exchange: Exchange): AsyncGenerator<string> {
  const response = await send(url, exchange);
  const events: string[] = [];
  const { maxBytes = DEFAULT_LIMITS.objectBytes } = exchange;
  const parser = createParser({
    maxBufferSize: maxBytes,
    onEvent: ({ data }) => events.push(data),
    onError: (error) =>
      response.destroy(error.type === 'max-buffer-size-exceeded' ? tooLarge('an event', maxBytes) : error),
  });
  try {
    for await (const text of response.setEncoding('utf8')) {
      parser.feed(text);
      yield* events.splice(0);
    }
  } catch (error) {
    throw unavailable(url, error);
  }
}

/** Redirects are not followed: only the address that was configured is ever contacted. */
async function send(
  url: string,
  {
    tls,
    token,
    authorization = token && `Bearer ${token}`,
    body,
    method,
    signal,
    createConnection,
  }: Exchange,
): Promise<IncomingMessage> {
  const headers = {
    ...(authorization && { authorization }),
    ...(body !== undefined && { 'content-type': 'application/json' }),
  };
  const options = {
    method: method ?? (body === undefined ? 'GET' : 'POST'),
    headers,
    signal,
    createConnection,
    ca: tls?.ca,
    cert: tls?.cert,
    key: tls?.key,
    rejectUnauthorized: true,
    minVersion: 'TLSv1.3',
  } as const;
  const text = body === undefined ? undefined : canonicalize(body);
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const request = opening(() =>
      (url.startsWith('https:') ? httpsRequest : httpRequest)(url, options, resolve),
    );
    request.setTimeout(SILENCE, () => request.destroy(new Error('silence')));
    request.on('error', (error) => reject(unavailable(url, error))).end(text);
  });
  const { statusCode = 0 } = response;
  if (statusCode >= 200 && statusCode < 300) return response;
  throw problemOf(url, statusCode, await readBody(url, response));
}

async function readBody(
  url: string,
  response: IncomingMessage,
  maxBytes = DEFAULT_LIMITS.objectBytes,
): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  const stated = Number(response.headers['content-length'] ?? 0);
  let total = 0;
  try {
    for await (const chunk of response) {
      total += chunk.length;
      checkSize('the answer', Math.max(total, stated), maxBytes);
      chunks.push(chunk);
    }
  } catch (error) {
    throw unavailable(url, error);
  }
  return concat(chunks);
}

function problemOf(url: string, status: number, body: Uint8Array): TrustError {
  try {
    const problem = parseJson(body);
    const code = isObject(problem) && knownReason(problem.code);
    if (code && typeof problem.detail === 'string')
      return new TrustError(code, printable(problem.detail.slice(0, 1000)));
  } catch {
    // The answer is not this service's, but a proxy's, say.
  }
  return new TrustError(
    status === 404 ? 'NotFound' : 'Unavailable',
    `${quote(url)} answered with the status ${status}`,
  );
}

export function unavailable(url: string, cause: unknown): TrustError {
  if (cause instanceof TrustError) return cause;
  const { code, message } = cause as NodeJS.ErrnoException;
  return new TrustError(
    'Unavailable',
    `the connection to ${quote(url)} failed: ${printable(String(code ?? message))}`,
    { cause },
  );
}
