import type { AsyncVerifier, ObjectFacts, RequestFacts, Verdict } from 'mpai-ptf/verify';
import { getText } from './api.js';
import { type Child, fill, h } from './dom.js';
import { badge, button, code, empty, facts, field, heading, note, type Page } from './parts.js';
import { type Step, stepsOf } from './steps.js';

/** A spelling checker may send text away, and a form's history would keep it. */
const PRIVATE = { spellcheck: 'false', autocomplete: 'off' };

export const inspectorPage: Page = async (root, signal, credentialId) => {
  const object = h('textarea', { ...PRIVATE, rows: 20, placeholder: '{"Header": "PTF-PLC-V1.0", …}' });
  const anchors = h('textarea', { ...PRIVATE, rows: 6 });
  const advice = 'Paste a credential, identity, anchor, Trust Message or revocation list, of either edition.';
  const result = h('div', { role: 'status' }, empty('Nothing to verify yet', advice));
  let turn = 0;
  async function verify(): Promise<void> {
    const mine = ++turn;
    fill(result);
    const shown = await inspect(object.value, anchors.value.trim(), signal);
    if (mine === turn) fill(result, shown);
  }
  async function take(path: string): Promise<void> {
    object.value = indented(await getText(path, signal));
    await verify();
  }
  const form = h(
    'div',
    { class: 'stack' },
    field('Object', object),
    h(
      'div',
      { class: 'row' },
      button('Verify', verify, 'primary'),
      button('Try the revocation list', () => take('v1/revocations')),
    ),
    h(
      'details',
      {},
      h('summary', {}, 'Trust other anchors'),
      field("A Trust Anchor, or a saved answer of /v1/anchors, in place of this service's", anchors),
    ),
  );
  // A verdict must never stand beside another text than the one that it is about.
  form.addEventListener('input', () => {
    turn++;
    fill(result, empty('Not verified yet', 'Press Verify.'));
  });
  fill(
    root,
    heading(
      'Inspector',
      'Verifies an object in this browser, with mpai-ptf/verify. What you paste is sent nowhere.',
    ),
    h('div', { class: 'inspector' }, form, result),
  );
  await import('mpai-ptf/verify');
  if (credentialId) await take(`v1/credentials/${encodeURIComponent(credentialId)}`);
};

async function inspect(text: string, ownAnchors: string, signal: AbortSignal): Promise<HTMLElement> {
  const steps: Step[] = [];
  const verifier = await prepare(ownAnchors, steps, signal);
  const isRequest = presentsItself(text);
  const verdict = await verifier?.[isRequest ? 'verifyRequest' : 'verifyAnyObject'](text);
  return h(
    'div',
    { class: 'card verdict stack' },
    verdict &&
      h(
        'h2',
        { class: 'row' },
        badge(verdict.valid ? 'Valid' : 'Refused'),
        isRequest ? 'TrustRequest' : verdict.type,
        !verdict.valid && code(verdict.reason),
      ),
    h('ol', {}, ...[...steps, ...(verdict ? stepsOf(verdict) : [])].map(itemOf)),
    verdict?.valid && factsOf(verdict),
  );
}

/** The requests are the same whatever the object is. Without a list, the verifier refuses every credential. */
async function prepare(own: string, steps: Step[], signal: AbortSignal): Promise<AsyncVerifier | undefined> {
  const { AsyncVerifier } = await import('mpai-ptf/verify');
  const step = async <T>(claim: string, work: Promise<T>): Promise<T | undefined> => {
    try {
      const result = await work;
      steps.push({ claim, outcome: 'Passed' });
      return result;
    } catch (error) {
      steps.push({ claim, outcome: 'Failed', detail: (error as Error).message });
      return undefined;
    }
  };
  if (own)
    return step(
      'Your anchors are read',
      AsyncVerifier.create({ anchors: [own], revocations: 'skip-revocation-check' }),
    );
  const [anchors, list] = await Promise.all([
    getText('v1/anchors', signal),
    getText('v1/revocations', signal),
  ]);
  const verifier = await step(
    "This service's anchors are read",
    AsyncVerifier.create({ anchors: [anchors], revocations: [] }),
  );
  if (verifier) await step('An anchor has signed the revocation list', verifier.updateRevocations(list));
  return verifier;
}

/** A Trust Request with a Presentation goes through the whole pipeline. This only picks the method. */
function presentsItself(text: string): boolean {
  try {
    const { MessageType, Presentation } = JSON.parse(text);
    return MessageType === 'TrustRequest' && Presentation !== undefined;
  } catch {
    return false;
  }
}

/** Unless that would change it, as it does an integer beyond 2^53. */
function indented(text: string): string {
  const value = JSON.parse(text);
  return JSON.stringify(value) === text ? JSON.stringify(value, null, 2) : text;
}

function itemOf({ claim, outcome, detail }: Step): HTMLElement {
  return h('li', {}, badge(outcome), h('span', {}, claim), detail && note(detail));
}

function factsOf(verdict: Verdict<ObjectFacts | RequestFacts>): Child {
  const plain = Object.entries(verdict).filter(([name]) => name !== 'valid' && name !== 'type');
  return facts(
    plain.map(([name, value]) => [
      name,
      value !== undefined && typeof value !== 'object' && code(`${value}`),
    ]),
  );
}
