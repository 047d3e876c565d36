import { quote, TrustError } from '../errors.js';
import { hostOf } from '../loopback.js';
import type { Endpoint, Protocol, Transport } from './transport.js';

const SCHEMES: Readonly<Record<string, { protocol: Protocol; secure: boolean; port: number }>> = {
  'https:': { protocol: 'HTTPS', secure: true, port: 443 },
  'wss:': { protocol: 'WebSocket', secure: true, port: 443 },
  'ws:': { protocol: 'WebSocket', secure: false, port: 80 },
  'mqtts:': { protocol: 'MQTT', secure: true, port: 8883 },
  'mqtt:': { protocol: 'MQTT', secure: false, port: 1883 },
  'coap:': { protocol: 'CoAP', secure: false, port: 5683 },
};

const TRANSPORTS: Readonly<Record<Protocol, () => Promise<Transport>>> = {
  HTTPS: () => import('./transports/https.js'),
  WebSocket: () => import('./transports/websocket.js'),
  MQTT: () => import('./transports/mqtt.js'),
  CoAP: () => import('./transports/coap.js'),
};

export interface Address extends Endpoint {
  readonly protocol: Protocol;
  /** What follows `#`: the authority whose Controller is to answer there. */
  readonly authority: string | undefined;
}

/** No refusal repeats the text, which may hold a password. */
export function readAddress(text: string): Address {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const scheme = url && SCHEMES[url.protocol];
  if (!url?.hostname || !scheme)
    throw invalid(
      'a link address is a URL that starts with https://, wss://, ws://, mqtts://, mqtt:// or coap://',
    );
  const { protocol, secure } = scheme;
  // URL does this by itself only for the schemes of the web.
  url.hostname = url.hostname.toLowerCase();
  const port = url.port === '' ? scheme.port : Number(url.port);
  const path = url.pathname.replace(/\/+$/, '');
  const hasLogin = url.username !== '' || url.password !== '';
  if (url.search) throw invalid('a link address has no query');
  if (hasLogin && protocol !== 'MQTT') throw invalid("only a broker's address takes a user and password");
  if (protocol === 'MQTT' && !/^(\/[\w.~-]+)+$/.test(path))
    throw invalid(
      "a broker's address ends in a topic prefix of letters, digits and . _ ~ - /, as in mqtt://host/ptf/a",
    );
  if (protocol === 'CoAP' && path) throw invalid('a CoAP address has no path');
  return {
    url: `${url.protocol}//${url.hostname}:${port}${path}`,
    protocol,
    secure,
    host: hostOf(url),
    port,
    path,
    login: hasLogin ? { username: unescaped(url.username), password: unescaped(url.password) } : undefined,
    authority: unescaped(url.hash.slice(1)) || undefined,
  };
}

/** Reads a list in which no address may come twice. */
export function readAddresses(texts: readonly string[]): Address[] {
  const addresses = texts.map(readAddress);
  const twin = addresses.find(({ url }, index) => addresses.findIndex((other) => other.url === url) < index);
  if (twin) throw invalid(`the address ${quote(twin.url)} is given twice`);
  return addresses;
}

export function withPort({ url, port, path }: Address, bound: number): string {
  return `${url.slice(0, -`${port}${path}`.length)}${bound}${path}`;
}

export function loadTransport({ protocol }: Address): Promise<Transport> {
  return TRANSPORTS[protocol]();
}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw invalid('in a link address, write % as %25');
  }
}

function invalid(message: string): TrustError {
  return new TrustError('InvalidSetting', message);
}
