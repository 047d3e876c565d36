import type { IssuedToken, Problem } from '../generated/types.js';

/** Unlike a cookie, this reaches no other port of the host, and goes with no request unasked. */
const SESSION = 'mpai-ptf/session';

/** The service does not know the caller. */
export class SignedOut extends Error {}

export function isSignedIn(): boolean {
  return sessionStorage.getItem(SESSION) !== null;
}

export async function signIn(secret: string): Promise<void> {
  const { token } = await post<IssuedToken>('v1/console/sign-in', { secret });
  // The session that it replaces may have ended already.
  if (isSignedIn()) await signOut().catch(() => {});
  sessionStorage.setItem(SESSION, token);
}

export async function signOut(): Promise<void> {
  await post('v1/console/sign-out', { token: sessionStorage.getItem(SESSION) });
  forgetSession();
}

export function forgetSession(): void {
  sessionStorage.removeItem(SESSION);
}

/** Members of the query that are empty are left out. */
export async function get<T>(
  path: string,
  signal: AbortSignal,
  query: Readonly<Record<string, string | undefined>> = {},
): Promise<T> {
  const given = Object.entries(query).filter((entry): entry is [string, string] => Boolean(entry[1]));
  return (await ask(given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path, { signal })).json();
}

/** For what is signed, and must not pass through JSON.parse, which rounds large integers. */
export async function getText(path: string, signal: AbortSignal): Promise<string> {
  return (await ask(path, { signal })).text();
}

export async function post<T>(path: string, body: object): Promise<T> {
  return (await ask(path, { method: 'POST', body: JSON.stringify(body) })).json();
}

/** The values of an answer that has one a line, as they come. */
export async function* getLines<T>(path: string, signal: AbortSignal): AsyncGenerator<T> {
  const { body } = await ask(path, { signal });
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = '';
  for (let part = await reader?.read(); part?.value !== undefined; part = await reader?.read()) {
    const lines = (rest + part.value).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) yield JSON.parse(line);
  }
}

/** Paths are relative, so that a proxy may put the service under a prefix. */
async function ask(path: string, init: RequestInit): Promise<Response> {
  const token = sessionStorage.getItem(SESSION);
  const headers: HeadersInit = token ? { authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { ...init, headers }).catch((cause) => {
    init.signal?.throwIfAborted();
    throw new Error('The service does not answer.', { cause });
  });
  if (response.ok) return response;
  if (response.status === 401) throw new SignedOut();
  const { code = `${response.status}`, detail = response.statusText }: Partial<Problem> = await response
    .json()
    .catch(() => ({}));
  throw new Error(`${code}: ${detail}`);
}
