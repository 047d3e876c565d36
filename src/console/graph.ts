import type { ChannelReport, RunReport } from '../generated/types.js';
import { svg } from './dom.js';
import { layOut, type Point } from './layout.js';
import { addressOf, count, toneOf } from './parts.js';

const NODE = { width: 100, height: 48 };
const LABEL = { width: 104, height: 56 };

/** Messages a second. There is none until the channel has been seen twice. */
export type RateOf = (channel: ChannelReport) => number | undefined;

function total(counts: Readonly<Record<string, number>>): number {
  return Object.values(counts).reduce((sum, count) => sum + count, 0);
}

export function rateText(rate: number | undefined): string {
  return `${rate === undefined ? '–' : count(Number(rate.toFixed(rate < 10 ? 1 : 0)))}/s`;
}

/** The boundary is drawn twice: as the inputs, and as the outputs. Its guests come in and go out there too. */
export function graph({ modules, channels }: RunReport, rateOf: RateOf): SVGElement {
  const last = modules.length + 1;
  const indexOf = (module: string): number => modules.findIndex(({ name }) => name === module) + 1;
  const pairs = channels.map(({ from, to }) => [indexOf(from.module), indexOf(to.module) || last] as const);
  const { width, height, nodes, edges } = layOut(last + 1, pairs);
  const at = (index: number): Point => nodes[index] as Point;
  const marker = {
    id: 'arrow',
    viewBox: '0 0 8 8',
    refX: 8,
    refY: 4,
    markerWidth: 5,
    markerHeight: 5,
    orient: 'auto',
  };
  return svg(
    'svg',
    { class: 'graph', width, height },
    svg('marker', marker, svg('path', { d: 'M0 0 8 4 0 8z' })),
    ...pairs.map(([from, to], index) => {
      const channel = channels[index] as ChannelReport;
      return edge(channel, rateOf(channel), at(from), edges[index] ?? [], at(to));
    }),
    svg('g', { class: 'boundary' }, ...box(at(0), NODE, ['Inputs']), ...box(at(last), NODE, ['Outputs'])),
    ...modules.map(({ name, status, instanceId = '' }, index) =>
      svg(
        'a',
        { class: `module ${toneOf(status)}`, href: addressOf('instances', instanceId) },
        svg('title', {}, name),
        ...box(at(index + 1), NODE, [shortened(name), status.toLowerCase()]),
      ),
    ),
  );
}

function edge(
  channel: ChannelReport,
  rate: number | undefined,
  from: Point,
  way: readonly Point[],
  to: Point,
): SVGElement {
  const { name, pending, depth } = channel;
  const refused = total(channel.refused);
  const points = [from, ...way, to];
  const curves = points.slice(1).map((end, index) => {
    const start = points[index] as Point;
    const gap = Math.sign(end.x - start.x) * (NODE.width / 2);
    const middle = (start.x + end.x) / 2;
    return `${index === 0 ? 'M' : 'L'}${start.x + gap} ${start.y}C${middle} ${start.y} ${middle} ${end.y} ${end.x - gap} ${end.y}`;
  });
  const tone = refused > 0 ? 'bad' : pending >= depth ? 'warn' : rate ? 'info' : 'plain';
  return svg(
    'g',
    { class: `channel ${tone}${rate ? ' flowing' : ''}` },
    svg('title', {}, name),
    svg('path', { d: curves.join(''), 'marker-end': 'url(#arrow)' }),
    ...box(way[0] as Point, LABEL, [
      rateText(rate),
      `queue ${pending}/${depth}`,
      `${count(refused)} refused`,
    ]),
  );
}

function box({ x, y }: Point, { width, height }: typeof NODE, lines: readonly string[]): SVGElement[] {
  return [
    svg('rect', { x: x - width / 2, y: y - height / 2, width, height, rx: 8 }),
    ...lines.map((line, row) =>
      svg('text', { class: row === 0 && 'first', x, y: y + 4 + (row - (lines.length - 1) / 2) * 16 }, line),
    ),
  ];
}

/** The end of a name tells modules of one composite apart. */
function shortened(name: string): string {
  const letters = [...name];
  return letters.length > 12 ? `…${letters.slice(-11).join('')}` : name;
}
