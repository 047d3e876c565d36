import { type Child, h } from './dom.js';
import { anew } from './problems.js';

/** Fills `root`, and stops its work when the signal aborts. `argument` is what follows its name in the address. */
export type Page = (root: HTMLElement, signal: AbortSignal, argument: string) => Promise<void>;

const TONES = {
  good: ['Signing', 'Running', 'Good', 'Success', 'Intact', 'ALIVE', 'Passed', 'Valid'],
  warn: ['Next', 'Suspended', 'DEGRADED', 'Unfinished'],
  bad: ['Withdrawn', 'Revoked', 'Failed', 'Failure', 'Broken', 'DEAD', 'Refused'],
  info: ['Trusted', 'Created', 'Configured', 'Starting', 'Checking'],
};

export function toneOf(word: string): string {
  return Object.entries(TONES).find(([, words]) => words.includes(word))?.[0] ?? 'plain';
}

export function badge(word: string): HTMLElement {
  return h('span', { class: `badge ${toneOf(word)}` }, word);
}

export function code(text: string): HTMLElement {
  return h('code', {}, text);
}

export function note(...children: Child[]): HTMLElement {
  return h('p', { class: 'note' }, ...children);
}

export function count(number: number): string {
  return number.toLocaleString('en');
}

/** In UTC, like the logs, to the second. */
export function time(text: string): HTMLElement {
  return h('time', { datetime: text, title: text }, text.slice(0, 19).replace('T', ' '));
}

export function addressOf(page: string, argument: string): string {
  return `#${page}/${encodeURIComponent(argument)}`;
}

export function heading(title: string, lead: Child, ...actions: Child[]): HTMLElement {
  return h(
    'div',
    { class: 'heading' },
    h('div', {}, h('h1', { tabindex: -1 }, title), note(lead)),
    ...actions,
  );
}

export function button(label: string, act: () => unknown, kind?: 'primary' | 'danger'): HTMLButtonElement {
  const element = h('button', { type: 'button', class: kind }, label);
  element.addEventListener('click', () => anew(act));
  return element;
}

export function field(label: string, control: HTMLElement): HTMLElement {
  return h('label', {}, h('span', {}, label), control);
}

/** What is wider than the window scrolls inside this, also by keyboard. */
export function scrolling(label: string, content: Element): HTMLElement {
  return h('div', { class: 'card scrolling', role: 'group', 'aria-label': label }, content);
}

export function table(label: string, columns: readonly string[], rows: readonly Child[][]): HTMLElement {
  return scrolling(
    label,
    h(
      'table',
      {},
      h('thead', {}, h('tr', {}, ...columns.map((column) => h('th', { scope: 'col' }, column)))),
      h('tbody', {}, ...rows.map((cells) => h('tr', {}, ...cells.map((cell) => h('td', {}, cell))))),
    ),
  );
}

export function facts(entries: readonly (readonly [string, Child])[]): HTMLElement {
  return h(
    'dl',
    {},
    ...entries.flatMap(([name, value]) => (value ? [h('dt', {}, name), h('dd', {}, value)] : [])),
  );
}

/** Says why there is nothing to show, and which commands would change that. */
export function empty(title: string, advice: string, ...commands: string[]): HTMLElement {
  const lines = commands.map((line) => h('div', {}, line));
  return h(
    'div',
    { class: 'card empty' },
    h('h2', {}, title),
    note(advice),
    lines.length > 0 && h('pre', {}, ...lines),
  );
}

/** The service's address, as this browser reaches it. */
export function serviceUrl(): string {
  return new URL('.', location.href).href.slice(0, -1);
}

/** Resolves with the choice, or with undefined if the user thinks better of it. Cancel has the focus. */
export function confirm<Choice extends string>(
  title: string,
  consequence: Child,
  choices: readonly Choice[],
  kind: 'primary' | 'danger' = 'primary',
): Promise<Choice | undefined> {
  const close = (choice: string) => (): void => dialog.close(choice);
  const buttons = [
    button('Cancel', close('')),
    ...choices.map((choice) => button(choice, close(choice), kind)),
  ];
  const dialog = h(
    'dialog',
    { 'aria-label': title },
    h('h2', {}, title),
    h('p', {}, consequence),
    h('div', { class: 'row end' }, ...buttons),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener('close', () => {
      dialog.remove();
      resolve(choices.find((choice) => choice === dialog.returnValue));
    }),
  );
}
