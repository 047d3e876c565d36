import type { Authority } from '../authority/authority.js';
import { sameSecret } from '../crypto/hash.js';
import { asRefusal, TrustError } from '../errors.js';
import type { Route } from './route.js';

const SHORTEST_TOKEN = 16;

export interface Admitted {
  readonly actor: string;
  readonly joinToken?: string;
}

/** Decides who may call a route, from the Authorization header alone, before any body is read. */
export class Gate {
  readonly #authority: Authority;
  readonly #adminToken: string;

  constructor(authority: Authority, adminToken: string) {
    checkAdminToken(adminToken);
    this.#authority = authority;
    this.#adminToken = adminToken;
  }

  async admit({ access, path }: Route, authorization = ''): Promise<Admitted> {
    if (access === 'public') return { actor: 'anonymous' };
    const token = tokenIn(authorization, path.startsWith('/MPAI/'));
    if (token && sameSecret(token, this.#adminToken)) return { actor: 'administrator' };
    try {
      if (!token)
        throw new TrustError('Unauthorized', 'this route needs a token, as "Authorization: Bearer <token>"');
      if (access !== 'enrolment')
        throw new TrustError('Unauthorized', "the token is not the administrator's");
      await this.#authority.checkJoinToken(token);
      return { actor: 'join-token', joinToken: token };
    } catch (error) {
      this.#authority.countUnproved(asRefusal(error).code);
      throw error;
    }
  }
}

export function checkAdminToken(token: string): void {
  if (token.length >= SHORTEST_TOKEN && !/[^!-~]/.test(token)) return;
  throw new TrustError(
    'InvalidSetting',
    `the administrator's token must be ${SHORTEST_TOKEN} or more ASCII characters, without spaces`,
  );
}

function tokenIn(authorization: string, basicAllowed: boolean): string | undefined {
  const [, scheme = '', credentials = ''] = /^(\w+) +(\S+)$/.exec(authorization) ?? [];
  if (scheme.toLowerCase() === 'bearer') return credentials;
  if (scheme.toLowerCase() !== 'basic' || !basicAllowed) return undefined;
  return /^[^:]*:(.*)$/.exec(Buffer.from(credentials, 'base64').toString())?.[1];
}
