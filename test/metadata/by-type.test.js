import { describe, expect, test } from 'vitest';
import { changed, expectRefused, load, routes } from './files.js';

const TEXT = 'OSD-BTO-V1.5';
const input = (Name, DataType, more) => ({ Name, Direction: 'Input', DataType, ...more });
const output = (Name, DataType, more) => ({ Name, Direction: 'Output', DataType, ...more });
const aim = (AIMName, ExternalPorts, more) => ({
  Header: `TST-${AIMName.toUpperCase()}-V1.0`,
  Identifier: { AIMName },
  ExternalPorts,
  ...more,
});

const FILES = {
  'top.json': aim('Top', [input('In', TEXT), output('Out', 'string')], {
    SubAIMs: [{ Identifier: { AIMName: 'Sub' } }],
    Topology: [
      { Output: { AIMName: '', DataType: TEXT }, Input: { AIMName: 'Sub', DataType: TEXT, PortNumber: 2 } },
      { Output: { AIMName: 'Sub', PortName: 'Out' }, Input: { AIMName: '', PortName: 'Out' } },
    ],
  }),
  'sub.json': aim('Sub', [
    input('First', TEXT, { IsOptional: true }),
    input('Second', [TEXT, 'OSD-TXO-V1.5'], { PortNumber: 2, Depth: 4, Overflow: 'DropOldest', MaxAge: 250 }),
    output('Result', 'string', { Technology: 'Hardware', IsRemote: 'True' }),
  ]),
};
const ROUTES = ['.In > Sub.Second', 'Sub.Result > .Out'];
const subPort = (files, index) => files['sub.json'].ExternalPorts[index];

test('ports are found by type and number, or by a label of the composite', () => {
  const workflow = load(FILES);
  expect(routes(workflow)).toEqual(ROUTES);
  expect(workflow.modules[0]).toMatchObject({
    inputs: [{ optional: true }, { number: 2, depth: 4, overflow: 'DropOldest', maxAgeMs: 250 }],
    outputs: [{ hardware: true, remote: true }],
  });
});

test('a port with no name, or a shared one, is named by its type and number', () => {
  const ports = [input(undefined, TEXT), input('Same', TEXT, { PortNumber: 2 }), input('Same', 'string')];
  const { inputs } = load({ 'top.json': aim('Top', ports) });
  expect(inputs.map(({ name }) => name)).toEqual([TEXT, `${TEXT}:2`, 'string']);
});

test('AIMNumber tells two uses of one AIM apart', () => {
  const files = changed(FILES, (top) => {
    top.SubAIMs.push({ ...top.SubAIMs[0], AIMNumber: 2 });
    top.Topology[1].Output.AIMNumber = 2;
  });
  expect(routes(load(files))).toEqual(['.In > Sub.Second', 'Sub:2.Result > .Out']);
});

test('a template cites its Sub-AIMs by Header', () => {
  const files = changed(FILES, (top) => {
    top.SubAIMs = [{ Header: 'TST-SUB-V1.0', Identifier: { AIMName: '/* name */' } }];
    top.Topology[0].Input.AIMName = top.Topology[1].Output.AIMName = 'TST-SUB-V1.0';
  });
  expect(load(files).modules).toMatchObject([{ name: 'TST-SUB-V1.0', specification: 'Sub' }]);
});

test('a composite of Packaged Sub-AIMs is one module', () => {
  const files = changed(FILES, (top) => Object.assign(top.SubAIMs[0].Identifier, { Relation: 'Packaged' }));
  expect(routes(load({ 'top.json': files['top.json'] }))).toEqual(['.In > Top.In', 'Top.Out > .Out']);
});

test.each([
  [
    'a number that no port has',
    (top) => Object.assign(top.Topology[0].Input, { PortNumber: 3 }),
    /no such input with the PortNumber 3/,
  ],
  [
    'a type that no port has',
    (top) => Object.assign(top.Topology[0].Input, { DataType: 'int8' }),
    /"Sub" has no input of "int8"/,
  ],
  [
    'a boundary end that could be two ports',
    (top) => top.ExternalPorts.push(input('More', TEXT, { PortNumber: 2 })),
    /could be "In" or "More"/,
  ],
  [
    'two unnumbered ports of one type',
    (top) => top.ExternalPorts.push(input('More', TEXT)),
    /"In" and "More" both carry .* as Port 1/,
  ],
  [
    'two ports of one type and number',
    (_, files) => Object.assign(subPort(files, 0), { PortNumber: 2 }),
    /as Port 2; give each its own/,
  ],
  [
    'a transport that the reader does not accept',
    (_, files) => Object.assign(subPort(files, 1), { AcceptedTransports: ['Bus'] }),
    /sends by Controller, which "Second" of "Sub" does not/,
  ],
  [
    'a queue of no messages',
    (top) => Object.assign(top.ExternalPorts[0], { Depth: 0 }),
    /Depth must be >= 1/,
  ],
  [
    'a mix of Packaged and other Sub-AIMs',
    (top) => top.SubAIMs.push({ Identifier: { AIMName: 'Other', Relation: 'Packaged' } }),
    /every Sub-AIM is Packaged, or none/,
  ],
])('refuses %s', (_, change, message) => expectRefused(FILES, change, message));

test.each([
  [
    "the Sub-AIM's own port name",
    (top) => Object.assign(top.Topology[1].Output, { PortName: 'Result' }),
    /line 1: "Result" .* is read as a port of "Sub"/,
  ],
  [
    'a mere hint',
    (top) => Object.assign(top.Topology[1].Output, { PortName: 'Answer' }),
    /line 1: .*"Result" is taken by type/,
  ],
  [
    'a number beside the only port',
    (top) => Object.assign(top.Topology[1].Output, { PortNumber: 2 }),
    /its only one, "Result", is taken/,
  ],
  [
    'a Sub-AIM on a machine of its own',
    (top) => Object.assign(top.SubAIMs[0].Identifier, { Relation: 'External' }),
    /treated as Internal/,
  ],
])('falls back on %s, and says so', (_, change, message) => {
  const workflow = load(changed(FILES, change));
  expect(routes(workflow)).toEqual(ROUTES);
  expect(workflow.warnings).toEqual([expect.stringMatching(message)]);
});

describe('a group of inputs', () => {
  const GROUPED = changed(FILES, (top, files) => {
    top.ExternalPorts[0].Output = subPort(files, 0).Input = subPort(files, 1).Input = 1;
  });

  test('is fed by one flow', () => {
    expect(routes(load(GROUPED))).toEqual(['.In > Sub.First', ...ROUTES]);
  });

  test('needs the flow to name it', () => {
    expectRefused(GROUPED, (top) => delete top.ExternalPorts[0].Output, /names no group/);
    expectRefused(GROUPED, (top) => Object.assign(top.ExternalPorts[0], { Output: 2 }), /unknown group 2/);
  });
});
