import assert from 'node:assert/strict';
import fc from 'fast-check';
import { DEFAULT_LIMITS } from '../../../src/limits.js';
import { readAim } from '../../../src/metadata/aim.js';
import { formatChannelType, parseChannelType } from '../../../src/metadata/channel-type.js';
import { flatten } from '../../../src/metadata/flatten.js';
import { line, PIPELINE } from '../../metadata/files.js';
import { attempt, holds } from '../attempt.js';
import { nearText, nearValue } from '../near.js';

const { type: typeText } = fc.letrec((tie) => ({
  type: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom('uint8', 'byte', 'number', 'string', 'OSD-BTO-V1.5', 'constructor', 'é'),
    fc.tuple(tie('type'), fc.constantFrom(1, 1, 2, 31, 62)).map(([type, count]) => type + '[]'.repeat(count)),
    tie('type').map((type) => `( ${type})`),
    fc
      .tuple(fc.array(tie('type'), { minLength: 1, maxLength: 3 }), fc.constantFrom(';', ' | '))
      .map(([types, sign]) => `{${types.map((type, index) => `${type} m${index}`).join(sign)}}`),
  ),
}));

/** The grammar, from the bottom up: w is a word, and T a type. */
function isGrammatical(text) {
  let form = text
    .replace(/[\p{L}\p{N}_][\p{L}\p{N}_.-]*/gu, 'w')
    .replace(/\s/g, '')
    .replace(/(?<=^|[({;|])w/g, 'T');
  for (let before; before !== form; ) {
    before = form;
    form = form.replace(/T(\[\])+|\(T\)|\{Tw(;Tw)*;?\}|\{Tw(\|Tw)*\|?\}/g, 'T');
  }
  return /^(Tw?)?$/.test(form);
}

const depthOf = ({ element, members }) =>
  1 + Math.max(0, ...(element ? [element] : [...(members?.values() ?? [])]).map(depthOf));

export const channelType = {
  runs: 600,
  inputs: nearText(typeText, [...'{}()[];| .-', '[]', ' m0', 'int8']),
  check(text) {
    const { value, refusal } = attempt(() => parseChannelType(text));
    if (refusal?.code === 'LimitExceeded') holds(text.match(/[[({]/g).length >= DEFAULT_LIMITS.depth);
    else if (!/not two/.test(refusal?.message)) assert.equal(!refusal, isGrammatical(text), refusal);
    if (refusal) return false;
    holds(depthOf(value) <= DEFAULT_LIMITS.depth);
    assert.deepEqual(parseChannelType(formatChannelType(value)), value);
    return true;
  },
};

/** The channels of a workflow, each checked against the ports at its ends. Undefined if it is refused. */
function channelsOf(files) {
  const { value } = attempt(() => {
    const aims = Object.entries(files).flatMap(
      ([file, json]) => readAim(file, Buffer.from(JSON.stringify(json)), DEFAULT_LIMITS) ?? [],
    );
    return aims[0] && flatten(aims[0], { aims, broken: [], skipped: [] }, DEFAULT_LIMITS);
  });
  if (!value || value.errors.length > 0) return undefined;
  const { channels, modules, inputs, outputs } = value.workflow;
  const parties = [{ name: '', inputs: outputs, outputs: inputs }, ...modules];
  const typesAt = ({ module, port }, side) =>
    parties.find(({ name }) => name === module)[side].find(({ name }) => name === port).dataTypes;
  for (const { from, to } of channels)
    holds(typesAt(from, 'outputs').some((type) => typesAt(to, 'inputs').includes(type)));
  return channels.map(({ from, to }) => `${from.module}.${from.port} > ${to.module}.${to.port}`).sort();
}

const [TOP, ...PARTS] = Object.values(PIPELINE);
const end = fc.constantFrom('.In', '.Out', 'A.Text', 'B.Text', 'B.Bytes', 'A.', 'B.Other', 'C.Text');
const wired = fc
  .array(fc.tuple(end, end), { maxLength: 2 })
  .map((pairs) => ({ ...TOP, Topology: [...TOP.Topology, ...pairs.map((pair) => line(pair.join(' > ')))] }));
const TEXT = 'OSD-BTO-V1.5';
const BY_TYPE = {
  top: {
    Header: 'TST-TOP-V1.0',
    Identifier: { AIMName: 'Top' },
    ExternalPorts: [
      { Name: 'In', Direction: 'Input', DataType: TEXT },
      { Name: 'Out', Direction: 'Output', DataType: 'string' },
    ],
    SubAIMs: [{ Identifier: { AIMName: 'A' } }],
    Topology: [
      { Output: { AIMName: '', DataType: TEXT }, Input: { AIMName: 'A', DataType: TEXT, PortNumber: 2 } },
      line('A.Out > .Out'),
    ],
  },
  one: {
    Header: 'TST-SUB-V1.0',
    Identifier: { AIMName: 'A' },
    ExternalPorts: [
      { Direction: 'Input', DataType: TEXT, IsOptional: true },
      { Direction: 'Input', DataType: [TEXT, 'string'], PortNumber: 2, Depth: 4, MaxAge: 250 },
      { Name: 'Result', Direction: 'Output', DataType: 'string' },
    ],
  },
};

export const topology = {
  runs: 200,
  inputs: nearValue(
    fc.oneof(
      wired.map((top) => ({ top, one: PARTS[0], two: PARTS[1] })),
      fc.constant(BY_TYPE),
    ),
    [1, 2, 'A', 'Top', 'string', 'Input', 'Output', '{string a}[]'],
  ),
  check(files) {
    const channels = channelsOf(files);
    if (!Array.isArray(files.top?.Topology)) return channels !== undefined;
    const top = { ...files.top, Topology: files.top.Topology.toReversed() };
    assert.deepEqual(channelsOf({ ...files, top }), channels, 'the order of the lines matters');
    return channels !== undefined;
  },
};
