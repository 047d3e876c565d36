import fc from 'fast-check';
import { expect, test } from 'vitest';
import { edgesOnLoops } from '../../src/controller/loops.js';

const onLoops = (edges) => edgesOnLoops(edges, (edge) => edge);

test('an edge is on a loop exactly if its end leads back to its start', () => {
  const node = fc.integer({ min: 0, max: 7 });
  const leadsBack = (edges, [start, end]) => {
    const reached = new Set([end]);
    for (const at of reached) for (const [from, to] of edges) if (from === at) reached.add(to);
    return reached.has(start);
  };
  fc.assert(
    fc.property(fc.array(fc.tuple(node, node), { maxLength: 14 }), (edges) => {
      expect(onLoops(edges)).toEqual(edges.filter((edge) => leadsBack(edges, edge)));
    }),
    { seed: 1, numRuns: 500 },
  );
});

test('the largest workflow that metadata may describe is sorted out, with and without a way back', () => {
  const edges = Array.from({ length: 65_535 }, (_, index) => [index % 1023, (index % 1023) + 1]);
  expect(onLoops(edges)).toHaveLength(0);
  expect(onLoops([...edges, [1023, 0]])).toHaveLength(65_536);
});
