import type { Authority } from '../authority/authority.js';
import { adminTokenFile, ensureSecret, replaceSecret } from '../authority/data-folder.js';
import { actorOf } from '../authority/tokens.js';
import { sameSecret } from '../crypto/hash.js';
import { SECOND } from '../encoding/time.js';
import { asRefusal, TrustError } from '../errors.js';
import { type Route, takesBasic, takesToken } from './route.js';

const SHORTEST_TOKEN = 16;
const LEAST_DIFFERENT = 8;

export interface Admitted {
  /** The same for every request with one token, and never for two tokens. */
  readonly actor: string;
  /** Whose workflows it may reach. */
  readonly tenant?: string;
  readonly joinToken?: string;
}

export const ANONYMOUS = 'anonymous';

/** Decides who may call a route, from the Authorization header alone, before any body is read. */
export class Gate {
  readonly #authority: Authority;
  readonly #adminToken: string;

  constructor(authority: Authority, adminToken: string) {
    checkAdminToken(adminToken);
    this.#authority = authority;
    this.#adminToken = adminToken;
  }

  async admit(route: Route, authorization?: string): Promise<Admitted> {
    const { access, selfEnrolment } = route;
    if (!takesToken(route) || (selfEnrolment && authorization === undefined)) return { actor: ANONYMOUS };
    const secret = tokenIn(authorization ?? '', takesBasic(route));
    if (secret && sameSecret(secret, this.#adminToken)) return { actor: 'administrator' };
    try {
      if (!secret)
        throw new TrustError('Unauthorized', 'this route needs a token, as "Authorization: Bearer <token>"');
      const token = await this.#authority.tokens.find(secret);
      if (token.kind === 'join') {
        if (selfEnrolment) return { actor: actorOf(token), joinToken: secret };
        throw new TrustError('Unauthorized', 'a join token is good for enrolment only');
      }
      if (token.kind === 'link') throw new TrustError('Unauthorized', 'a link is good for signing in only');
      if (token.terms.scopes.some((scope) => scope === access))
        return { actor: actorOf(token), tenant: token.terms.tenant && `tenant ${token.terms.tenant}` };
      throw new TrustError(
        'Forbidden',
        access === 'administrator'
          ? "this route needs the administrator's token"
          : `this route needs the scope "${access}"`,
      );
    } catch (error) {
      this.#authority.countUnproved(asRefusal(error).code);
      throw error;
    }
  }

  /** Asks again each second, since another process may revoke the token. To get no answer is a refusal too. */
  watch(route: Route, authorization: string | undefined, refused: (error: unknown) => void): () => void {
    const timer = setInterval(() => this.admit(route, authorization).catch(refused), SECOND);
    return () => clearInterval(timer);
  }
}

/** The one that is given, or else one that is kept in the data folder. Replicas all derive the same. */
export async function adminTokenOf(
  authority: Authority,
  { adminToken, data, database }: { adminToken?: string; data: string; database?: string },
): Promise<string> {
  if (adminToken !== undefined) return adminToken;
  const file = adminTokenFile(data);
  return database === undefined
    ? ensureSecret(file)
    : replaceSecret(file, await authority.sharedSecret('mpai-ptf/admin-token/1'));
}

export function checkAdminToken(token: string): void {
  if (token.length >= SHORTEST_TOKEN && new Set(token).size >= LEAST_DIFFERENT && !/[^!-~]/.test(token))
    return;
  throw new TrustError(
    'InvalidSetting',
    `the administrator's token must be ${SHORTEST_TOKEN} or more ASCII characters, ${LEAST_DIFFERENT} of them different, without spaces; leave it unset to have one made`,
  );
}

function tokenIn(authorization: string, basicAllowed: boolean): string | undefined {
  const [, scheme = '', credentials = ''] = /^(\w+) +(\S+)$/.exec(authorization) ?? [];
  if (scheme.toLowerCase() === 'bearer') return credentials;
  if (scheme.toLowerCase() !== 'basic' || !basicAllowed) return undefined;
  return /^[^:]*:(.*)$/.exec(Buffer.from(credentials, 'base64').toString())?.[1];
}
