import type { Authority, AuthorityOptions } from '../authority/authority.js';

export const ACTOR = 'command-line';

/** Opens an authority for the length of `work`. A service may be using the same folder. */
export async function withAuthority<T>(
  options: AuthorityOptions,
  work: (authority: Authority) => Promise<T>,
): Promise<T> {
  const { Authority } = await import('../authority/authority.js');
  const authority = await Authority.open({
    ...options,
    passphrase: options.data === null ? undefined : process.env.PTF_PASSPHRASE,
  });
  try {
    return await work(authority);
  } finally {
    await authority.close();
  }
}

/** The same, but a mistyped folder is refused instead of set up as a new authority. */
export function withExistingAuthority<T>(
  data: string,
  work: (authority: Authority) => Promise<T>,
): Promise<T> {
  return withAuthority({ data, mustExist: true }, work);
}
