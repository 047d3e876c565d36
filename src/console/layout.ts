export interface Point {
  readonly x: number;
  readonly y: number;
}

interface Layout {
  readonly width: number;
  readonly height: number;
  /** The centre of each node. */
  readonly nodes: readonly Point[];
  /** For each edge, the points that it passes between its nodes. The first has room for a label. */
  readonly edges: readonly (readonly Point[])[];
}

/** A node, or an edge on its way through a column. */
interface Slot {
  x: number;
  y: number;
  readonly before: Slot[];
}

type Edge = readonly [from: number, to: number];

export const COLUMN = 128;
const ROW = 84;

/**
 * Lays a graph out from left to right, node 0 first and the last node last. Columns of nodes alternate with
 * columns of labels, and an edge has a slot in each that it crosses, so that it runs over nothing.
 */
export function layOut(count: number, edges: readonly Edge[]): Layout {
  const columnOf = ranksOf(count, edges).map((rank) => 2 * rank);
  const columns: Slot[][] = Array.from({ length: Math.max(...columnOf) + 1 }, () => []);
  const add = (column: number, ...before: Slot[]): Slot => {
    const slot = { x: (column + 0.5) * COLUMN, y: 0, before };
    columns[column]?.push(slot);
    return slot;
  };
  const nodes = columnOf.map((column) => add(column));
  const ways = edges.map(([from, to]) => {
    const [start = 0, end = 0] = [columnOf[from], columnOf[to]];
    const [way, step] = [[nodes[from] as Slot], end < start ? -1 : 1];
    for (let column = start + step; way.length === 1 || (end - column) * step > 0; column += step)
      way.push(add(column, way.at(-1) as Slot));
    nodes[to]?.before.push(way.at(-1) as Slot);
    return way.slice(1);
  });
  const height = Math.max(...columns.map(({ length }) => length)) * ROW;
  const wish = ({ before }: Slot): number =>
    before.reduce((sum, { y }) => sum + (y || height), 0) / before.length || 0;
  for (const column of columns) {
    column.sort((a, b) => wish(a) - wish(b));
    for (const [row, slot] of column.entries()) slot.y = height / 2 + (row - (column.length - 1) / 2) * ROW;
  }
  return { width: columns.length * COLUMN, height, nodes, edges: ways };
}

/** The longest way to each node, without the edges that close a loop. */
function ranksOf(count: number, edges: readonly Edge[]): number[] {
  const ranks: number[] = [0];
  const visiting = new Set<number>();
  function rankOf(node: number): number {
    if (ranks[node] !== undefined) return ranks[node];
    visiting.add(node);
    const sources = edges.filter(([from, to]) => to === node && !visiting.has(from));
    ranks[node] = 1 + Math.max(0, ...sources.map(([from]) => rankOf(from)));
    visiting.delete(node);
    return ranks[node];
  }
  // From the end, so that a loop is cut where it leads back.
  for (let node = count - 1; node > 0; node--) rankOf(node);
  ranks[count - 1] = 1 + Math.max(...ranks.slice(0, -1));
  return ranks;
}
