import { anchorsPage } from './anchors.js';
import { forgetSession, isSignedIn, SignedOut, signIn, signOut } from './api.js';
import { auditPage } from './audit.js';
import { fill, fixed, h } from './dom.js';
import { inspectorPage } from './inspector.js';
import { instancesPage } from './instances.js';
import { empty, heading, type Page, serviceUrl } from './parts.js';
import { attempt, SESSION_ENDED, showProblem } from './problems.js';
import { offerThemes } from './theme.js';
import { workflowsPage } from './workflows.js';

const PAGES = new Map<string, Page>([
  ['anchors', anchorsPage],
  ['instances', instancesPage],
  ['workflows', workflowsPage],
  ['audit', auditPage],
  ['inspector', inspectorPage],
]);

let visit = new AbortController();

const signInPage: Page = async (root) =>
  fill(
    root,
    heading('Sign in', 'There is no password. The inspector works without signing in.'),
    empty(
      'Ask for a link',
      'Run this where the service runs (in a clone, with npx before it). The link works once, within ten minutes.',
      `ptf console --public-url ${serviceUrl()}`,
    ),
  );

async function navigate(): Promise<void> {
  const [, name = '', argument = ''] = /^#([^/]*)\/?(.*)$/.exec(location.hash) ?? [];
  if (name === 'sign-in') await useLink(argument);
  else await show(PAGES.has(name) ? name : 'anchors', argument);
}

async function useLink(secret: string): Promise<void> {
  history.replaceState(null, '', '#anchors');
  const refusal = await signIn(secret).catch((error: Error) => error);
  await show('anchors', '');
  if (refusal)
    showProblem(
      refusal instanceof SignedOut ? 'This link has been used already, or has expired.' : refusal.message,
    );
}

/** Each page has a root of its own, so one that is late cannot write over its successor. */
async function show(name: string, argument: string): Promise<void> {
  visit.abort();
  visit = new AbortController();
  showProblem();
  document.querySelector('dialog')?.close();
  fixed('#sign-out').hidden = !isSignedIn();
  for (const link of fixed('nav').querySelectorAll('a')) {
    link.ariaCurrent = link.hash === `#${name}` ? 'page' : null;
    if (link.ariaCurrent) document.title = `${link.text} · mpai-ptf`;
  }
  const root = h('div', { class: 'stack' });
  fill(fixed('main'), root);
  const page = ((isSignedIn() || name === 'inspector') && PAGES.get(name)) || signInPage;
  const shown = attempt(() => page(root, visit.signal, decodeURIComponent(argument)));
  root.querySelector('h1')?.focus();
  await shown;
}

offerThemes(fixed('#theme'));
fixed('#sign-out').addEventListener('click', () => attempt(() => signOut().then(navigate)));
addEventListener('hashchange', navigate);
addEventListener(SESSION_ENDED, () => {
  forgetSession();
  history.replaceState(null, '', '#anchors');
  void show('anchors', '');
  showProblem('Your session has ended.');
});
void navigate();
