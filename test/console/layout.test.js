import fc from 'fast-check';
import { expect, test } from 'vitest';
import { COLUMN, layOut } from '../../src/console/layout.js';

test('a loop is cut where it leads back', () => {
  const edges = [
    [0, 1],
    [1, 2],
    [2, 1],
    [2, 3],
  ];
  expect(layOut(4, edges).nodes.map(({ x }) => x / COLUMN)).toEqual([0.5, 2.5, 4.5, 6.5]);
});

test('in any graph, all that is drawn has a place of its own, and no edge skips a column', () => {
  const edge = fc.tuple(fc.integer({ min: 0, max: 5 }), fc.integer({ min: 1, max: 6 }));
  fc.assert(
    fc.property(fc.array(edge, { maxLength: 15 }), (pairs) => {
      const { width, height, nodes, edges } = layOut(7, pairs);
      const points = [...nodes, ...edges.flat()];
      expect(new Set(points.map(({ x, y }) => `${x} ${y}`)).size).toBe(points.length);
      expect(points.filter(({ x, y }) => !(x > 0 && x < width && y > 0 && y < height))).toEqual([]);
      for (const [index, [from, to]] of pairs.entries()) {
        const way = [nodes[from], ...edges[index], nodes[to]];
        expect(new Set(way.slice(1).map(({ x }, step) => Math.abs(x - way[step].x)))).toEqual(
          new Set([COLUMN]),
        );
      }
    }),
  );
});
