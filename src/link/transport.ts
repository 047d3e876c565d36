export type Protocol = 'HTTPS' | 'WebSocket' | 'MQTT' | 'CoAP';

/** PEM text. */
export interface LinkTls {
  /** For `https` and `wss` listeners, and for a broker that asks for one. */
  readonly cert?: string;
  readonly key?: string;
  /** Vouches for the servers that are dialled, in place of the system's authorities. */
  readonly ca?: string;
}

/** Where to listen or connect. */
export interface Endpoint {
  /** Normalised, and without user or password. */
  readonly url: string;
  readonly secure: boolean;
  readonly host: string;
  readonly port: number;
  /** Empty, or starting with a slash. */
  readonly path: string;
  readonly login?: { readonly username: string; readonly password: string };
}

/** A way to the other side. A packet may be dropped, delayed, repeated or overtaken, and nothing says so. */
export interface Route {
  send(packet: Uint8Array): void;
  /** A verified Controller is at its end, so the narrow bounds for strangers no longer apply. */
  widen?(): void;
}

export interface Context {
  readonly tls: LinkTls;
  readonly patienceMs: number;
}

export interface Listener {
  readonly port: number;
  close(): Promise<void>;
}

/** It is not reopened: once it has ended, the dialler makes another. */
export interface Connection {
  send(packet: Uint8Array): void;
  readonly ended: Promise<void>;
  /** Gives what has been sent a moment to leave. */
  close(): Promise<void>;
}

/** Carries packets, and promises nothing about them. */
export interface Transport {
  listen(
    at: Endpoint,
    context: Context,
    receive: (packet: Buffer, back: Route) => void,
    signal: AbortSignal,
  ): Promise<Listener>;
  connect(
    to: Endpoint,
    context: Context,
    receive: (packet: Buffer) => void,
    signal: AbortSignal,
  ): Promise<Connection>;
}

/** The greatest packet of each protocol. */
export const PACKET_BYTES: Readonly<Record<Protocol, number>> = {
  HTTPS: 64 * 1024,
  WebSocket: 64 * 1024,
  MQTT: 64 * 1024,
  CoAP: 16 * 1024,
};

/** How many bytes may wait to be sent on one route. What comes after is dropped. */
export const BACKLOG = { stranger: 16 * 1024, peer: 64 * 1024 * 1024 } as const;

/** How long closing waits for the last packets to leave. */
export const PARTING_MS = 1000;
