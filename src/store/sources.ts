import { request } from '../authority/caller.js';
import { fetchBytes } from '../client/http.js';
import { readFile } from '../encoding/files.js';
import { validate } from '../encoding/validate.js';
import { asRefusal, printable, quote, TrustError, within } from '../errors.js';
import { isFetchRequest, isPackageName } from '../generated/store.js';
import type { FetchRequest } from '../generated/types.js';
import type { StoreLimits } from './limits.js';

export interface Source {
  /** `https://…` for a Store; `git+https://…` or `git+file:///…` for a repository. */
  readonly url: string;
  /** PEM: whom to trust instead of the system's roots. */
  readonly ca?: string;
}

export type Sources = Readonly<Record<string, string | Source>>;

/** Where an archive is. Only a caller who may read this machine's files may choose `file`. */
export type Origin = { readonly file: string } | FetchRequest;

const GIT = 'git+';

export function readSources(sources: Sources = {}): ReadonlyMap<string, Source> {
  return new Map(
    Object.entries(sources).map(([name, given]) => {
      validate(isPackageName, name, 'InvalidSetting', 'the name of a source');
      const { url, ca }: Source = typeof given === 'string' ? { url: given } : given;
      // The URL is not shown, since it may hold a password.
      if (
        !/^(https:\/\/|git\+https:\/\/|git\+file:\/\/\/)[^/?#@\s][^?#@\s]*$/.test(url) ||
        !URL.canParse(url)
      )
        throw new TrustError(
          'InvalidSetting',
          `the source ${quote(name)} must be an https, git+https or git+file address, without a user, query or fragment`,
        );
      return [name, { url, ca }];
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
  if (!source.url.startsWith(GIT)) return download(source, item, limits);
  const { exportTree } = await import('./git.js');
  return exportTree(source.url.slice(GIT.length), source.ca, item, limits);
}

async function download({ url, ca }: Source, item: string, limits: StoreLimits): Promise<Uint8Array> {
  try {
    return await fetchBytes(`${url.replace(/\/$/, '')}/${item}`, {
      tls: { ca },
      maxBytes: limits.archiveBytes,
      signal: AbortSignal.timeout(limits.fetchMs),
    });
  } catch (error) {
    // The source's own refusal, such as Unauthorized, must not pass for one of this service.
    const { code, message } = asRefusal(error);
    throw new TrustError(code === 'NotFound' || code === 'LimitExceeded' ? code : 'Unavailable', message);
  }
}
