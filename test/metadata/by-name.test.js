import { isAbsolute } from 'node:path';
import { describe, expect, test } from 'vitest';
import { withDefaultLimits } from '../../src/limits.js';
import {
  changed,
  expectRefused,
  line,
  load,
  named,
  PIPELINE,
  PIPELINE_ROUTES,
  refusal,
  routes,
} from './files.js';

const swap = ({ Output, Input }) => ({ Output: Input, Input: Output });

test('a workflow in the Ports dialect becomes modules and channels', () => {
  const workflow = load(PIPELINE);
  const defaults = {
    number: 1,
    optional: false,
    depth: 16,
    overflow: 'Block',
    maxAgeMs: undefined,
    hardware: false,
    remote: false,
  };
  expect(workflow).toMatchObject({ name: 'Top', warnings: [] });
  expect(routes(workflow)).toEqual(PIPELINE_ROUTES);
  expect(isAbsolute(workflow.file)).toBe(true);
  expect(workflow.modules[1]).toStrictEqual({
    name: 'B',
    specification: 'Pack',
    resources: [],
    restartLimit: 0,
    onDegraded: 'StopModule',
    periodMs: undefined,
    deadlineMs: undefined,
    file: expect.stringMatching(/two.aim\.json$/),
    inputs: [{ ...defaults, name: 'Text', dataTypes: ['string'] }],
    outputs: [{ ...defaults, name: 'Bytes', dataTypes: ['uint8[]'] }],
    implementations: [
      { binaryName: 'index.js', architecture: 'x86-64', operatingSystem: 'Linux', destination: undefined },
    ],
  });
});

test('a basic AIM is a workflow of one module', () => {
  const workflow = load({
    'top.json': named('Join', { Left: 'string', Right: 'string' }, { Left: 'string' }),
  });
  expect(routes(workflow)).toEqual(['.Left > Join.Left', '.Right > Join.Right', 'Join.Left > .Left']);
  expect(workflow.inputs.map(({ number }) => number)).toEqual([1, 2]);
  expect(workflow.warnings).toEqual([]);
});

test.each([
  [
    'a misspelt port',
    (top) => top.Topology.push(line('A.Text > B.Test')),
    /top\.json: Topology line 3: "B" has no input named "Test".*did you mean "Text"/,
  ],
  [
    'an unknown Sub-AIM',
    (top) => top.Topology.push(line('a.Text > B.Text')),
    /"a" is not among the SubAIMs; did you mean "A"/,
  ],
  ['an empty port name', (top) => top.Topology.push(line('A. > B.Text')), /empty or missing PortName/],
  [
    'ends of two types',
    (top) => top.Topology.push(line('B.Bytes > A.Text')),
    /sends "uint8\[\]", but "Text" of "A" takes "string"/,
  ],
  [
    'swapped lines',
    (top) => Object.assign(top, { Topology: top.Topology.map(swap) }),
    /every Topology line is swapped/,
  ],
  ['half a line', (top) => delete top.Topology[1].Input, /line 1: it must have exactly one "Input"/],
  ['a misspelt member', (top) => Object.assign(top, { SubAims: [] }), /"SubAims"; did you mean "SubAIMs"/],
  [
    'a misspelt direction',
    (top) => Object.assign(top.Ports[0], { Direction: 'input' }),
    /did you mean "Input"/,
  ],
  ['a port without a type', (top) => delete top.Ports[0].RecordType, /port "In": it lacks/],
  ['two ports of one name', (top) => top.Ports.push(top.Ports[0]), /two inputs are named "In"/],
  ['two Sub-AIMs of one name', (top) => top.SubAIMs.push(top.SubAIMs[0]), /two Sub-AIMs are named "A"/],
  [
    'both dialects in one file',
    (top) => Object.assign(top, { ExternalPorts: [] }),
    /both "Ports" and "ExternalPorts"/,
  ],
  ['no identifier', (top) => delete top.Identifier, /"Identifier" names no AIM/],
  [
    'control characters, which are shown escaped',
    (top) => top.Topology.push(line('\u001b[2J.Text > B.Text')),
    /"\\u001b\[2J" is not/,
  ],
])('refuses %s', (_, change, message) => expectRefused(PIPELINE, change, message));

test.each([
  ['a repeated line', (top) => top.Topology.push(top.Topology[0]), /twice; one channel is made/],
  [
    'an unwired port',
    (_, files) =>
      files['one/aim.json'].Ports.push({ Name: 'Mode', Direction: 'InputOutput', RecordType: 'int8' }),
    /"A" has unwired inputs: "Mode"/,
  ],
  [
    'another profile',
    (_, files) => Object.assign(files['one/aim.json'], { APIProfile: 'Basic' }),
    /APIProfile is "Secure" here, but "Basic"/,
  ],
  [
    'a placeholder line',
    (top) => top.Topology.unshift(line('/* AIM */./* Port */ > /* AIM */./* Port */')),
    /template/,
  ],
])('warns of %s', (_, change, message) => {
  const workflow = load(changed(PIPELINE, change));
  expect(workflow.warnings).toEqual([expect.stringMatching(message)]);
  expect(routes(workflow)).toEqual(PIPELINE_ROUTES);
});

describe('types', () => {
  const withType = (type, shorthands = {}) => {
    const Types = Object.entries(shorthands).map(([Name, Type]) => ({ Name, Type }));
    return { 'top.json': { ...named('Top', { In: type }, {}), Types } };
  };

  test.each([
    ['number', 'float64'],
    ['( byte )[][]', 'uint8[][]'],
    ['{ string  Label ;\n number byte; }', '{string Label; float64 byte}'],
    ['{int8 a|Row_t[] b}', '{int8 a | {uint8[] cells}[] b}'],
    ['OSD-BTO-V1.5', 'OSD-BTO-V1.5'],
  ])('%j is %s', (written, spelling) => {
    const { inputs, warnings } = load(withType(written, { Row_t: '{Cells_t cells}', Cells_t: 'byte[]' }));
    expect(inputs[0].dataTypes).toEqual([spelling]);
    expect(warnings).toEqual([]);
  });

  test.each(['', 'uint8[', '{string}', '{int8 a; int8 b | int8 c}', 'string string'])(
    '%j is malformed',
    (type) => {
      expect(() => load(withType(type))).toThrow(refusal(/port "In": the type .* is malformed/));
    },
  );

  test('an undefined name is a warning', () => {
    expect(load(withType('strnig')).warnings).toEqual([expect.stringMatching(/did you mean "string"/)]);
  });

  test('shorthands cannot grow without bound', () => {
    expect(() => load(withType('T', { T: 'T[]' }))).toThrow(refusal(/defined by itself/, 'LimitExceeded'));
    const doubling = Object.fromEntries(
      Array.from({ length: 30 }, (_, n) => [`T${n}`, `{T${n + 1} a; T${n + 1} b}`]),
    );
    expect(() => load(withType('T0', { ...doubling, T30: 'int8' }))).toThrow(
      refusal(/expansion/, 'LimitExceeded'),
    );
  });
});

describe('nested composites', () => {
  const text = [{ In: 'string' }, { Out: 'string' }];
  const twice = (name, part) =>
    named(name, ...text, { X: part, Y: part }, ['.In > X.In', 'X.Out > Y.In', 'Y.Out > .Out']);
  const NESTED = {
    'top.json': twice('Top', 'Pair'),
    'pair/aim.json': twice('Pair', 'Leaf'),
    'leaf/aim.json': named('Leaf', ...text),
  };

  test('are flattened through their boundaries', () => {
    expect(routes(load(NESTED)).sort()).toEqual([
      '.In > X/X.In',
      'X/X.Out > X/Y.In',
      'X/Y.Out > Y/X.In',
      'Y/X.Out > Y/Y.In',
      'Y/Y.Out > .Out',
    ]);
  });

  test('may pass a message straight through, even in a loop', () => {
    const workflow = load({
      'top.json': named('Top', ...text, { W: 'Wire' }, ['.In > W.In', 'W.Out > W.In', 'W.Out > .Out']),
      'wire.json': named('Wire', ...text, {}, ['.In > .Out']),
    });
    expect(routes(workflow)).toEqual(['.In > .Out']);
    expect(workflow.warnings).toEqual([expect.stringMatching(/twice; one channel is made/)]);
  });

  test('must not contain themselves', () => {
    expectRefused(
      NESTED,
      (_, files) => Object.assign(files, { 'leaf/aim.json': twice('Leaf', 'Pair') }),
      /"Pair" contains itself/,
    );
  });

  test('must not give two modules one name', () => {
    expectRefused(
      NESTED,
      (top) => top.SubAIMs.push({ ...NESTED['pair/aim.json'].SubAIMs[0], Name: 'X/Y' }),
      /two modules would be named "X\/Y"/,
    );
  });

  test('cannot unfold without bound', () => {
    const levels = Array.from({ length: 40 }, (_, n) => [
      `${n}.json`,
      twice(`L${n}`, n ? `L${n - 1}` : 'Leaf'),
    ]);
    const files = { ...NESTED, ...Object.fromEntries(levels), 'top.json': twice('Top', 'L39') };
    expect(() => load(files)).toThrow(refusal(/top\.json: .* limit of 1024 AIMs/, 'LimitExceeded'));
    expect(() => load(files, withDefaultLimits({ depth: 8 }))).toThrow(
      refusal(/limit of 8 levels/, 'LimitExceeded'),
    );
  });
});
