import { sha256Hex } from '../crypto/hash.js';
import { randomId, randomSecret } from '../crypto/random.js';
import type { TokenRow } from '../database/tables.js';
import { utf8 } from '../encoding/bytes.js';
import { formatTime } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import { isJoinTokenRequest, isTokenRequest } from '../generated/api.js';
import type { IssuedToken, JoinTokenRequest, TokenList, TokenRequest } from '../generated/types.js';
import { type Caller, request } from './caller.js';
import type { Act, View } from './commit.js';
import type { Ledger } from './ledger.js';
import { endOfLifetime } from './validity.js';

const DEFAULT_LIFETIMES = { api: 'P90D', join: 'PT1H' } as const;

export type Token = { readonly id: string } & (
  | { readonly kind: 'api'; readonly terms: TokenRequest }
  | { readonly kind: 'join'; readonly terms: JoinTokenRequest }
);

/** API tokens and join tokens. Only their hashes are stored, and a revoked one is refused at its next use. */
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

  /** Refuses a token that is unknown, used, revoked or expired. */
  find(token: string): Promise<Token> {
    return this.#ledger.glance((view) => findToken(view, token));
  }

  list(): Promise<TokenList> {
    return this.#ledger.read(async ({ queries, now }) => ({
      tokens: (await queries.tokens(now)).map((row) => ({
        tokenId: row.id,
        kind: row.kind,
        terms: JSON.parse(row.terms),
        expiresAt: formatTime(row.expires_at),
      })),
    }));
  }

  revoke(id: string, { actor }: Caller): Promise<void> {
    return this.#ledger.decide({ actor, operation: 'RevokeToken', target: id }, async ({ queries }) => {
      if (!(await queries.deleteToken(id)))
        throw new TrustError('NotFound', `there is no token with the ID ${quote(id)}`);
    });
  }

  #issue(kind: TokenRow['kind'], terms: Token['terms'], act: Act): Promise<IssuedToken> {
    return this.#ledger.decide(act, async (commit) => {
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
    });
  }
}

/** The look-up is by hash, so its time tells nothing about any token. */
export async function findToken({ queries, now }: View, token: string): Promise<Token> {
  const row = await queries.token(sha256Hex(utf8(token)));
  if (!row || now > row.expires_at) throw unusableToken();
  return { id: row.id, kind: row.kind, terms: JSON.parse(row.terms) };
}

export function unusableToken(): TrustError {
  return new TrustError('Unauthorized', 'the token is unknown, used, revoked or expired');
}
