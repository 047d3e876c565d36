import { sha256Hex } from '../crypto/hash.js';
import { randomId, randomSecret } from '../crypto/random.js';
import type { TokenRow } from '../database/tables.js';
import { utf8 } from '../encoding/bytes.js';
import { formatTime } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import { isJoinTokenRequest, isSignInRequest, isSignOutRequest, isTokenRequest } from '../generated/api.js';
import type { IssuedToken, JoinTokenRequest, Scope, TokenList, TokenRequest } from '../generated/types.js';
import { type Caller, request } from './caller.js';
import type { Act, Commit, View } from './commit.js';
import type { Ledger } from './ledger.js';
import { endOfLifetime } from './validity.js';

const DEFAULT_LIFETIMES = { api: 'P90D', join: 'PT1H', link: 'PT10M', console: 'PT8H' } as const;
/** What the console's pages need. A session can make no token, and so cannot prolong itself. */
const CONSOLE_SCOPES: readonly Scope[] = ['anchors', 'issue', 'revoke', 'audit', 'monitor'];

export type Token = { readonly id: string } & (
  | { readonly kind: 'api' | 'link' | 'console'; readonly terms: TokenRequest }
  | { readonly kind: 'join'; readonly terms: JoinTokenRequest }
);

/**
 * API tokens, join tokens, and the console's links and sessions. Only their hashes are stored, and a revoked
 * one is refused at its next use.
 */
export class Tokens {
  readonly #ledger: Ledger;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  async create(body: unknown, { actor }: Caller): Promise<IssuedToken> {
    const terms = request(isTokenRequest, body);
    return this.#issue('api', terms, { actor, operation: 'CreateToken', target: terms.name });
  }

  async createJoinToken(body: unknown, { actor }: Caller): Promise<IssuedToken> {
    const terms = request(isJoinTokenRequest, body);
    return this.#issue('join', terms, { actor, operation: 'CreateJoinToken', target: terms.idPattern });
  }

  /** The secret of a link that signs in to the console, once. The audit log calls its user by this name. */
  async createLink(name: string, { actor }: Caller): Promise<IssuedToken> {
    const terms = request(isTokenRequest, { name, scopes: CONSOLE_SCOPES });
    return this.#issue('link', terms, { actor, operation: 'CreateSignInLink', target: name });
  }

  /** Uses up a link, and gives the token of a session. */
  async signIn(body: unknown): Promise<IssuedToken> {
    const { secret } = request(isSignInRequest, body);
    return this.#useUp('link', secret, 'SignIn', (commit, terms) => issue(commit, 'console', terms));
  }

  async signOut(body: unknown): Promise<void> {
    await this.#useUp('console', request(isSignOutRequest, body).token, 'SignOut', async () => {});
  }

  /** Refuses a token that is unknown, used, revoked or expired. */
  find(token: string): Promise<Token> {
    return this.#ledger.glance((view) => findToken(view, token));
  }

  list(): Promise<TokenList> {
    return this.#ledger.read(async ({ queries, now }) => ({
      tokens: (await queries.tokens.live(now)).map((row) => ({
        tokenId: row.id,
        kind: row.kind,
        terms: JSON.parse(row.terms),
        expiresAt: formatTime(row.expires_at),
      })),
    }));
  }

  revoke(id: string, { actor }: Caller): Promise<void> {
    return this.#ledger.decide({ actor, operation: 'RevokeToken', target: id }, async ({ queries }) => {
      if (!(await queries.tokens.delete(id)))
        throw new TrustError('NotFound', `there is no token with the ID ${quote(id)}`);
    });
  }

  #issue(kind: TokenRow['kind'], terms: Token['terms'], act: Act): Promise<IssuedToken> {
    return this.#ledger.decide(act, (commit) => issue(commit, kind, terms));
  }

  async #useUp<T>(
    kind: 'link' | 'console',
    secret: string,
    operation: string,
    work: (commit: Commit, terms: TokenRequest) => Promise<T>,
  ): Promise<T> {
    // First, so that a stranger's guess adds nothing to the audit log.
    const token = await this.find(secret);
    if (token.kind !== kind) throw unusableToken();
    const { id, terms } = token;
    return this.#ledger.decide({ actor: actorOf(token), operation, target: terms.name }, async (commit) => {
      if (!(await commit.queries.tokens.delete(id))) throw unusableToken();
      return work(commit, terms);
    });
  }
}

async function issue(commit: Commit, kind: Token['kind'], terms: Token['terms']): Promise<IssuedToken> {
  const token = `ptf_${kind}_${randomSecret()}`;
  const expires_at = endOfLifetime(commit.now, terms.lifetime ?? DEFAULT_LIFETIMES[kind]);
  const row = {
    hash: sha256Hex(utf8(token)),
    id: randomId(),
    kind,
    terms: JSON.stringify(terms),
    expires_at,
  };
  await commit.queries.insert('tokens', [row]);
  commit.note({ tokenId: row.id, terms: row.terms });
  return { token, tokenId: row.id, expiresAt: formatTime(expires_at) };
}

/** How the audit log names whoever holds it. */
export function actorOf({ id, kind, terms }: Token): string {
  if (kind === 'console') return `console ${terms.name} ${id}`;
  return `${{ api: 'token', join: 'join-token', link: 'sign-in-link' }[kind]} ${id}`;
}

/** The look-up is by hash, so its time tells nothing about any token. */
async function findToken({ queries, now }: View, token: string): Promise<Token> {
  const row = await queries.tokens.find(sha256Hex(utf8(token)));
  if (!row || now > row.expires_at) throw unusableToken();
  return { id: row.id, kind: row.kind, terms: JSON.parse(row.terms) };
}

export function unusableToken(): TrustError {
  return new TrustError('Unauthorized', 'the token is unknown, used, revoked or expired');
}
