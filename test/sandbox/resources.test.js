import { expect, test } from 'vitest';
import { allowanceOf } from '../../src/sandbox/resources.js';
import { MB, refusal } from './modules.js';

test.each([
  ['8 GB', 8192 * MB],
  ['3_GB', 3072 * MB],
  ['256_MB', 256 * MB],
  ['0.5_GB', 512 * MB],
  ['2GiB', 2048 * MB],
  ['120000', 120_000],
])('reads the size %s', (maximum, memoryBytes) => {
  expect(allowanceOf([{ name: 'Memory', maximum }])).toEqual({ memoryBytes });
});

test('the tightest Maximum of all layers holds', () => {
  const layer = (memory, cpus) => [
    { name: 'Memory', maximum: memory },
    { name: 'CPU:Number', maximum: cpus },
  ];
  expect(allowanceOf(layer('1 GB', '0'), layer('2 GB', '2'), [{ name: 'Storage', maximum: '1 MB' }])).toEqual(
    {
      memoryBytes: 1024 * MB,
      cpus: 2,
      storageBytes: MB,
    },
  );
});

test("without a Maximum, a module's /tmp grows to its own Minimum", () => {
  const needing = (minimum) => [{ name: 'Storage', minimum }];
  expect(allowanceOf(needing('100 MB'))).toEqual({ storageBytes: 100 * MB });
  expect(allowanceOf(needing('10 MB'))).toEqual({});
  expect(allowanceOf([], needing('100 MB'))).toEqual({});
});

test('a count of 0, a lone Request and other policies set no limit', () => {
  const policies = [
    { name: 'CPUNumber', minimum: '0', maximum: '0' },
    { name: 'Memory', request: '1 GB' },
    { name: 'CPU:Class', maximum: 'High' },
  ];
  expect([allowanceOf(), allowanceOf(policies)]).toEqual([{}, {}]);
});

test("a workflow's Minimum may exceed the Maximum of one of its modules, but not its own", () => {
  const within = (maximum) =>
    allowanceOf([{ name: 'Memory', maximum: '64 MB' }], [{ name: 'Memory', minimum: '96 MB', maximum }]);
  expect(within('96 MB')).toEqual({ memoryBytes: 64 * MB });
  expect(() => within('95 MB')).toThrow(refusal('ResourceExceeded', `the Maximum is ${95 * MB}`));
});

test('a Minimum above the Maximum of an outer layer is refused', () => {
  const needing = (minimum) =>
    allowanceOf([{ name: 'Memory', minimum }], [{ name: 'Memory', maximum: '64 MB' }]);
  expect(needing('64 MB')).toEqual({ memoryBytes: 64 * MB });
  expect(() => needing('65 MB')).toThrow(refusal('ResourceExceeded', `the Maximum is ${64 * MB}`));
});

test.each([
  ['Memory', '1 MB', '4000 TB'],
  ['Storage', '1 MB', '4000 TB'],
  ['CPU:Number', '1', '100000'],
])('a Minimum of %s beyond this machine is refused', (name, modest, vast) => {
  expect(allowanceOf([{ name, minimum: modest }])).toEqual({});
  expect(() => allowanceOf([{ name, minimum: vast }])).toThrow(
    refusal('ResourceExceeded', 'this machine has'),
  );
});

test.each([
  ['Memory', 'plenty'],
  ['Memory', '-1 GB'],
  ['Memory', '8 GX'],
  ['Memory', '99999999 TB'],
  ['CPU:Number', '1.5'],
])('%s of %s is refused', (name, text) => {
  for (const bound of ['minimum', 'maximum', 'request'])
    expect(() => allowanceOf([{ name, [bound]: text }])).toThrow(
      refusal('MalformedMetadata', `not "${text}"`),
    );
});
