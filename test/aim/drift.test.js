import { expect, test } from 'vitest';
import { createBaseline, DriftMonitor } from '../../src/aim/drift.js';
import { parseJson } from '../../src/encoding/json.js';

const SECRET = 'hidden words';
const refusal = (code) => expect.objectContaining({ code, message: expect.not.stringContaining(SECRET) });
const many = (length, make) => Array.from({ length }, (_, index) => make(index));
const repeat = (counts) => Object.entries(counts).flatMap(([value, count]) => many(count, () => value));

function driftOf(training, recent, options) {
  const monitor = new DriftMonitor(parseJson(JSON.stringify(createBaseline({ x: training }))), options);
  for (const x of recent) monitor.observe({ x });
  return monitor.drift();
}

/** Box-Muller over the Park-Miller generator. */
function normal(seed, count, mean = 0, deviation = 1) {
  let state = seed;
  const uniform = () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
  return many(
    count,
    () => mean + deviation * Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform()),
  );
}

test('a baseline holds deciles, and the commonest categories', () => {
  expect(createBaseline({ n: many(20, (index) => 20 - index), c: ['b', 'a', 'a'] })).toEqual({
    Type: 'mpai-ptf/drift-baseline',
    Version: 1,
    Features: [
      {
        Name: 'n',
        Minimum: 1,
        UpperBounds: many(10, (index) => 2 * index + 2),
        Counts: [...many(10, () => 2), 0],
      },
      { Name: 'c', Categories: ['a', 'b'], Counts: [2, 1, 0] },
    ],
  });
  expect(createBaseline({ c: many(100, String) }).Features[0].Counts).toEqual([...many(32, () => 1), 68]);
});

test.each([
  // 0.3 ln(0.8 / 0.5) + 0.3 ln(0.5 / 0.2)
  ['categories in other shares', repeat({ a: 50, b: 50 }), repeat({ a: 8, b: 2 }), 0.415888],
  // 2 × 0.495 ln(0.5 / 0.005), an empty bin being half a sample in 100
  ['a new category', repeat({ a: 50, b: 50 }), repeat({ a: 5, c: 5 }), 4.559118],
  // 5 × 0.1 ln 2 + 5 × 0.095 ln 20
  ['the lower half of the numbers', many(100, Number), many(50, Number), 1.769546],
  // 2 × 0.995 ln 200
  ['a constant that fell', many(100, () => 5), [4], 10.543652],
  ['a constant that rose', many(100, () => 5), [6], 10.543652],
  ['the training data', many(77, Math.sin), many(77, Math.sin), 0],
  [
    'numbers beyond 2^53',
    many(10, (index) => 2 ** 60 + index * 256),
    many(10, (index) => 2 ** 60 + index * 256),
    0,
  ],
  ['nothing', [1, 2], [], 0],
])('the index for %s', (_, training, recent, index) =>
  expect(driftOf(training, recent)).toBeCloseTo(index, 5),
);

test.each([11, 222, 3333])('with seed %i, the index grows with the shift', (seed) => {
  const training = normal(987_654, 10_000);
  const [none, some, much] = [0, 0.4, 1].map((mean) => driftOf(training, normal(seed, 1000, mean)));
  expect(none).toBeLessThan(0.03);
  // For a shift of d deviations, the index of a normal distribution is a little under d².
  expect(some).toBeCloseTo(0.16, 1);
  expect(much).toBeGreaterThan(0.75);
  expect(driftOf(training, normal(seed, 1000, 0, 2))).toBeGreaterThan(0.25);
});

test('only the window counts, and the worst feature decides', () => {
  const monitor = new DriftMonitor(createBaseline({ n: [1], c: repeat({ a: 50, b: 50 }) }), { window: 10 });
  for (const c of repeat({ z: 25, a: 8, b: 2 })) monitor.observe({ n: 1, c, other: 1 });
  expect(monitor.observations).toBe(10);
  expect(monitor.drift()).toBeCloseTo(0.415888, 5);
});

test('a refused observation leaves no trace', () => {
  const monitor = new DriftMonitor(createBaseline({ c: ['a'], n: [1] }), { window: 1 });
  monitor.observe({ c: 'a', n: 1 });
  for (const bad of [{ c: 'z' }, { c: 'z', n: SECRET }, { c: 'z', n: Number.NaN }, { c: 1, n: 1 }, null])
    expect(() => monitor.observe(bad)).toThrow(refusal('InvalidArgument'));
  expect(monitor.drift()).toBe(0);
});

test.each([[{}], [{ x: [] }], [{ x: [1, SECRET] }], [{ x: [1 / 0] }], [{ x: SECRET }], [null]])(
  'the samples %j are refused',
  (samples) => expect(() => createBaseline(samples)).toThrow(refusal('InvalidArgument')),
);

test('a faulty baseline or window is refused', () => {
  const good = createBaseline({ n: [1, 2], c: ['a', 'b'] });
  const [numeric, categorical] = good.Features;
  const features = [
    { ...numeric, Counts: [1, 1] },
    { ...numeric, Counts: [0, 0, 0] },
    { ...numeric, Counts: [2, -1, 0] },
    { ...numeric, UpperBounds: [2, 1] },
    { ...numeric, Minimum: 3 },
    { ...categorical, Categories: ['a', 'a'] },
  ];
  expect(new DriftMonitor(good).drift()).toBe(0);
  for (const bad of [
    null,
    { ...good, Version: 2 },
    ...features.map((each) => ({ ...good, Features: [each] })),
  ])
    expect(() => new DriftMonitor(bad)).toThrow(refusal('MalformedObject'));
  for (const window of [0, 1.5, 100_001])
    expect(() => new DriftMonitor(good, { window })).toThrow(refusal('InvalidArgument'));
});
