import { DAY, HOUR, MINUTE } from '../encoding/time.js';
import type { AnchorPeriod, AnchorTimeline } from '../generated/types.js';
import { get, post } from './api.js';
import { fill, h, svg } from './dom.js';
import { badge, button, code, confirm, facts, heading, note, type Page, time, toneOf } from './parts.js';

/** Where a time lies on the timeline, from 0 to 100. */
type Scale = (time: string) => number;

export const anchorsPage: Page = async (root, signal) => {
  const content = h('div', { class: 'stack' });
  let isRotating = false;
  async function refresh(): Promise<void> {
    const timeline = await get<AnchorTimeline>('v1/anchors/timeline', signal);
    isRotating = timeline.anchors.some(({ status }) => status === 'Next');
    fill(content, ...sections(timeline));
  }
  async function offerRotation(): Promise<void> {
    // If the successor has begun to sign since the page was filled, to finish would make yet another.
    await refresh();
    await rotate(isRotating);
    await refresh();
  }
  const rotation = button('Rotate…', offerRotation, 'primary');
  fill(
    root,
    heading('Anchors', 'The keys that every credential leads back to. Times are in UTC.', rotation),
    content,
  );
  await refresh();
};

async function rotate(isRotating: boolean): Promise<void> {
  const choice = await (isRotating
    ? confirm(
        'Finish the rotation',
        'The successor is waiting for verifiers to learn of it. Those that have not will refuse what it signs.',
        ['Sign with it now'],
      )
    : confirm(
        'Rotate the anchor',
        'A successor is made and published. It signs after an hour at most, in which verifiers learn of it; if it signs now, they refuse its credentials until they have. What has been issued stays valid.',
        ['Sign with it now', 'Rotate'],
      ));
  if (choice) await post('v1/anchors/rotate', { immediate: choice !== 'Rotate' });
}

function sections({ time: now, anchors }: AnchorTimeline): HTMLElement[] {
  const [own, foreign] = [anchors.filter(({ own }) => own), anchors.filter(({ own }) => !own)];
  return [
    h('h2', {}, 'This authority'),
    timeline(own, now),
    note('A bar is the validity. It is solid while the anchor signs; the line is the present.'),
    h('h2', {}, 'Partners'),
    foreign.length > 0
      ? timeline(foreign, now)
      : note('No other authority is trusted. To trust one: ', code('ptf anchor trust partner.json')),
  ];
}

function timeline(anchors: readonly AnchorPeriod[], now: string): HTMLElement {
  const times = [now, ...anchors.flatMap(({ notBefore, notAfter }) => [notBefore, notAfter])].map(Date.parse);
  const [start, span] = [Math.min(...times), Math.max(...times) - Math.min(...times)];
  const scale: Scale = (text) => ((Date.parse(text) - start) / span) * 100;
  const ticks = [0, 1, 2, 3, 4].map((quarter) =>
    h(
      'span',
      {},
      new Date(start + (span * quarter) / 4)
        .toISOString()
        .slice(0, span > 7 * DAY ? 10 : 16)
        .replace('T', ' '),
    ),
  );
  return h(
    'div',
    { class: 'card timeline' },
    h('div', { class: 'axis', 'aria-hidden': 'true' }, ...ticks),
    // The newest is first, so each stops signing when one above it starts.
    ...anchors.map((anchor, index) => period(anchor, firstToSign(anchors.slice(0, index)), now, scale)),
  );
}

function firstToSign(anchors: readonly AnchorPeriod[]): string | undefined {
  return anchors.flatMap(({ signsFrom }) => signsFrom ?? []).sort()[0];
}

function period(anchor: AnchorPeriod, succeeded: string | undefined, now: string, scale: Scale): HTMLElement {
  const { anchorId, status, notBefore, notAfter, signsFrom } = anchor;
  const bar = (from: string, to: string, kind: string): SVGElement =>
    svg('rect', {
      class: kind,
      x: `${scale(from)}%`,
      width: `${Math.max(0.3, scale(to) - scale(from))}%`,
      y: 6,
      height: 14,
      rx: 3,
    });
  const signsUntil = succeeded && succeeded < notAfter ? succeeded : notAfter;
  const outlook =
    status === 'Next' && signsFrom
      ? `signs ${fromNow(signsFrom, now)}`
      : `${notAfter < now ? 'ended' : 'ends'} ${fromNow(notAfter, now)}`;
  return h(
    'details',
    {},
    h(
      'summary',
      {},
      h('span', { class: 'row' }, badge(status), code(anchorId), h('span', { class: 'note' }, outlook)),
      svg(
        'svg',
        { class: toneOf(status), width: '100%', height: 26, 'aria-hidden': 'true' },
        bar(notBefore, notAfter, 'valid'),
        signsFrom && bar(signsFrom, signsUntil, 'signs'),
        svg('line', { x1: `${scale(now)}%`, x2: `${scale(now)}%`, y1: 0, y2: 26 }),
      ),
    ),
    facts([
      ['Valid from', time(notBefore)],
      ['Signs from', signsFrom && time(signsFrom)],
      ['Valid until', time(notAfter)],
      ['Algorithm', anchor.algorithm],
      ['Fingerprint', code(anchor.fingerprint)],
      ['Trusted for', anchor.scope?.join(', ')],
    ]),
  );
}

function fromNow(text: string, now: string): string {
  const ms = Date.parse(text) - Date.parse(now);
  const words = new Intl.RelativeTimeFormat('en');
  if (Math.abs(ms) >= 2 * DAY) return words.format(Math.round(ms / DAY), 'day');
  if (Math.abs(ms) >= 2 * HOUR) return words.format(Math.round(ms / HOUR), 'hour');
  return words.format(Math.round(ms / MINUTE), 'minute');
}
