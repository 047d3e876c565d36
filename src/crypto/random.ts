import { randomBytes, randomUUID } from 'node:crypto';

export { randomBytes, randomUUID };

/** A unique ID that is also a URI. */
export function randomId(): string {
  return `urn:uuid:${randomUUID()}`;
}

/** 256 random bits as text, for a token or a challenge. */
export function randomSecret(): string {
  return randomBytes(32).toString('base64url');
}
