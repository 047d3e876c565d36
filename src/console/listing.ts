import { type Child, fill, h } from './dom.js';
import { button, count, empty, field } from './parts.js';
import { anew, attempt } from './problems.js';

const PAGE = 50;
/** The service looks at a bounded stretch in each call. After this many, the user decides whether to go on. */
const MOST_CALLS = 20;
const TYPING_MS = 200;

/** Where the user is in a list. It outlasts the page, so that going back finds the same place. */
export interface Place {
  search: string;
  choice: string;
  /** Where each page after the first begins, up to the one that is shown. */
  trail: string[];
}

export interface Source<Item> {
  load(
    query: { after?: string; limit: string },
    signal: AbortSignal,
  ): Promise<{ items: Item[]; next?: string }>;
  show(items: Item[]): Child;
  /** For a list that is empty without any filter. */
  readonly nothing: Child;
  readonly filters?: { readonly hint: string; readonly label: string; readonly choices: readonly string[] };
}

export function newPlace(): Place {
  return { search: '', choice: '', trail: [] };
}

/** A list that the service gives a page at a time. Only one page is ever held. */
export function listing<Item>(source: Source<Item>, place: Place, left: AbortSignal): HTMLElement {
  const [results, position] = [h('div'), h('span', { class: 'note', role: 'status' })];
  let next: string | undefined;
  let loading = new AbortController();
  const turn = (trail: string[]): Promise<void> => {
    place.trail = trail;
    return load();
  };
  // These stay focusable at either end, so that a keyboard does not lose its place.
  const back = button('Previous', () => place.trail.length > 0 && turn(place.trail.slice(0, -1)));
  const forth = button('Next', () => next !== undefined && turn([...place.trail, next]));
  const pager = h('div', { class: 'row end', hidden: true }, position, back, forth);

  async function load(): Promise<void> {
    loading.abort();
    loading = new AbortController();
    next = undefined;
    results.ariaBusy = 'true';
    const ended = AbortSignal.any([left, loading.signal]);
    const page = await gather(source, place.trail.at(-1), ended).catch((error) => {
      // The rows of an earlier search must not pass for the answer to this one.
      if (!ended.aborted) fill(results);
      throw error;
    });
    next = page.next;
    results.ariaBusy = 'false';
    fill(results, page.items.length > 0 ? source.show(page.items) : whyNothing());
    if (results.getBoundingClientRect().top < 0) results.scrollIntoView();
    fill(position, `Page ${count(place.trail.length + 1)}`);
    back.ariaDisabled = `${place.trail.length === 0}`;
    forth.ariaDisabled = `${next === undefined}`;
    pager.hidden = place.trail.length === 0 && next === undefined;
  }

  function whyNothing(): Child {
    if (next !== undefined) return empty('No match so far', 'There is more to look through. Next goes on.');
    if (place.trail.length > 0) return empty('Nothing further', 'This is the end of the list.');
    return place.search || place.choice
      ? empty('No match', 'Try a shorter search, or no filter.')
      : source.nothing;
  }

  void attempt(load);
  const filters = source.filters && filterBar(source.filters, place, () => anew(() => turn([])));
  return h('div', { class: 'stack' }, h('div', { class: 'row tools' }, filters, pager), results);
}

async function gather<Item>(
  source: Source<Item>,
  after: string | undefined,
  signal: AbortSignal,
): Promise<{ items: Item[]; next?: string }> {
  const items: Item[] = [];
  let next = after;
  for (let calls = 0; calls < MOST_CALLS && items.length < PAGE; calls++) {
    const page = await source.load({ after: next, limit: `${PAGE - items.length}` }, signal);
    items.push(...page.items);
    next = page.next;
    if (next === undefined) break;
  }
  return { items, next };
}

function filterBar(
  { hint, label, choices }: NonNullable<Source<unknown>['filters']>,
  place: Place,
  changed: () => void,
): HTMLElement {
  const search = h('input', { type: 'search', placeholder: hint, value: place.search, maxlength: 512 });
  const options = choices.map((choice) => h('option', { selected: choice === place.choice }, choice));
  const choice = h('select', {}, h('option', { value: '' }, 'Any'), ...options);
  const bar = h('search', { class: 'row' }, field('Search', search), field(label, choice));
  let timer: number | undefined;
  bar.addEventListener('input', () => {
    clearTimeout(timer);
    timer = window.setTimeout(() => {
      Object.assign(place, { search: search.value.trim(), choice: choice.value });
      changed();
    }, TYPING_MS);
  });
  return bar;
}
