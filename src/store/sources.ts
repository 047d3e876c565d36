import { request } from '../authority/caller.js';
import { fetchBytes } from '../client/http.js';
import { readFile } from '../encoding/files.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, printable, quote, TrustError, within } from '../errors.js';
import { isFetchRequest, isPackageName } from '../generated/store.js';
import type { FetchRequest } from '../generated/types.js';
import type { StoreLimits } from './limits.js';
import { type Login, readLogin } from './login.js';

export interface Source {
  /** `https://…` for a Store; `git+https://…` or `git+file:///…` for a repository. */
  readonly url: string;
  /** PEM: whom to trust instead of the system's roots. */
  readonly ca?: string;
  /** Holds `user:password` or a bearer token. It is read at each fetch, so it can be replaced. */
  readonly loginFile?: string;
}

/** A source, ready to be asked. */
export interface Remote extends Pick<Source, 'url' | 'ca'> {
  readonly login: Login | undefined;
}

export type Sources = Readonly<Record<string, string | Source>>;

/** Where an archive is. Only a caller who may read this machine's files may choose `file`. */
export type Origin = { readonly file: string } | FetchRequest;

const GIT = 'git+';

export function readSources(sources: Sources = {}): ReadonlyMap<string, Source> {
  return new Map(
    Object.entries(sources).map(([name, given]) => {
      validate(isPackageName, name, 'InvalidSetting', 'the name of a source');
      const { url, ca, loginFile }: Source = typeof given === 'string' ? { url: given } : given;
      // The URL is not shown, since it may hold a password.
      if (
        !/^(https:\/\/|git\+https:\/\/|git\+file:\/\/\/)[^/?#@\s][^?#@\s]*$/.test(url) ||
        !URL.canParse(url)
      )
        throw new TrustError(
          'InvalidSetting',
          `the source ${quote(name)} must be an https, git+https or git+file address, without a user, query or fragment; a login goes in a file`,
        );
      if (loginFile !== undefined) readLogin(name, loginFile, 'InvalidSetting');
      return [name, { url, ca, loginFile }];
    }),
  );
}

export async function obtain(
  origin: Origin,
  sources: ReadonlyMap<string, Source>,
  limits: StoreLimits,
): Promise<Uint8Array> {
  if ('file' in origin)
    return within(printable(origin.file), () => readFile(origin.file, limits.archiveBytes));
  const { source: name, item } = request(isFetchRequest, origin);
  const source = sources.get(name);
  if (!source) throw new TrustError('NotFound', `no source named ${quote(name)} is configured`);
  const { url, ca, loginFile } = source;
  const login = loginFile === undefined ? undefined : readLogin(name, loginFile, 'Unavailable');
  if (!url.startsWith(GIT)) return download({ url, ca, login }, item, limits);
  const { exportTree } = await import('./git.js');
  return exportTree({ url: url.slice(GIT.length), ca, login }, item, limits);
}

async function download({ url, ca, login }: Remote, item: string, limits: StoreLimits): Promise<Uint8Array> {
  const path = item.split('/').map(encodeURIComponent).join('/');
  try {
    return await fetchBytes(`${url.replace(/\/$/, '')}/${path}`, {
      tls: { ca },
      authorization: login?.authorization,
      maxBytes: limits.archiveBytes,
      signal: AbortSignal.timeout(limits.fetchMs),
    });
  } catch (error) {
    // The source's own refusal, such as Unauthorized, must not pass for one of this service.
    const { code, message } = asRefusal(error);
    throw new TrustError(
      code === 'NotFound' || code === 'LimitExceeded' ? code : 'Unavailable',
      login?.conceal(message) ?? message,
    );
  }
}
