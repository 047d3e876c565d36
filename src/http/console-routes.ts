import { readFile } from 'node:fs/promises';
import type { Authority } from '../authority/authority.js';
import { TrustError } from '../errors.js';
import { Content, DONE, type Route } from './route.js';

/** The same folder whether this file runs from src/ or from dist/. */
const BUILT = new URL('../../dist/console/', import.meta.url);

const FILES = [
  ['/', 'index.html', 'text/html', 'The console'],
  ['/console/main.js', 'main.js', 'text/javascript', "The console's script"],
  ['/console/verifier.js', 'verifier.js', 'text/javascript', "mpai-ptf/verify, for the console's inspector"],
  ['/console/style.css', 'style.css', 'text/css', "The console's style"],
  ['/console/icon.svg', 'icon.svg', 'image/svg+xml', "The console's icon"],
] as const;

const HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    // With no policy allowed, no text can ever be parsed as markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; '),
  'cross-origin-opener-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
};

/** The console's files, and its sessions. A session is a bearer token and no cookie, so no other page can use it. */
export function consoleRoutes(authority: Authority): Route[] {
  const counted = (error: unknown): never => {
    if (error instanceof TrustError) authority.countUnproved(error.code);
    throw error;
  };
  return [
    ...FILES.map(([path, file, type, summary]): Route => {
      let bytes: Uint8Array | undefined;
      return {
        method: 'GET',
        path,
        access: 'public',
        response: type,
        summary,
        async handle() {
          bytes ??= await readFile(new URL(file, BUILT));
          return new Content(`${type}; charset=utf-8`, bytes, HEADERS);
        },
      };
    }),
    {
      method: 'POST',
      path: '/v1/console/sign-in',
      access: 'signature',
      body: 'SignInRequest',
      status: 201,
      response: 'IssuedToken',
      summary: 'Use up the secret of a sign-in link, for the token of a console session',
      handle: ({ json }) => authority.tokens.signIn(json()).catch(counted),
    },
    {
      method: 'POST',
      path: '/v1/console/sign-out',
      access: 'signature',
      body: 'SignOutRequest',
      response: 'Done',
      summary: 'End a console session',
      handle: ({ json }) => authority.tokens.signOut(json()).then(DONE, counted),
    },
  ];
}
