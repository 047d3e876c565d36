export type { TrustRequestFields } from '../objects/trust-message.js';
export type { WaitOptions } from '../party/ports.js';
export { type ClientOptions, type EnrolOptions, TrustClient, type WayIn } from './client.js';
export { establishTrustOverTls, type HandshakeOptions } from './handshake.js';
export type { Credentials, Holder } from './holder.js';
export type { TlsSettings } from './http.js';
export type { RemoteRun, WorkflowTokens } from './workflow.js';
