import { IncomingMessage } from 'node:http';

const offered = new WeakSet<IncomingMessage>();

/**
 * Once a server takes WebSockets, Node hands it every request that offers an upgrade, such as the `h2c` that
 * Java's client sends by default. With this class, any offer but a WebSocket is ignored, as HTTP allows.
 */
export class WebSocketsOnly extends IncomingMessage {
  get upgrade(): boolean {
    return offered.has(this) && this.method === 'GET' && this.headers.upgrade?.toLowerCase() === 'websocket';
  }

  set upgrade(isOffered: boolean) {
    if (isOffered) offered.add(this);
    else offered.delete(this);
  }
}
