import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { loadWorkflow } from '../../src/metadata/load.js';

/** Writes files into a folder that lasts for one test. Text and bytes go in as they are. */
export function folderOf(files) {
  const folder = mkdtempSync(join(tmpdir(), 'ptf-metadata é '));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    const isRaw = typeof content === 'string' || content instanceof Uint8Array;
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), isRaw ? content : JSON.stringify(content));
  }
  return folder;
}

export const load = (files, limits) => loadWorkflow(join(folderOf(files), 'top.json'), limits);

export function changed(files, change) {
  const copy = structuredClone(files);
  change(copy['top.json'], copy);
  return copy;
}

export const refusal = (message, code = 'MalformedMetadata') =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

/** The files load without a warning, and are refused once changed. */
export function expectRefused(files, change, message, code) {
  expect(load(files).warnings).toEqual([]);
  expect(() => load(changed(files, change))).toThrow(refusal(message, code));
}

export const routes = ({ channels }) =>
  channels.map(({ from, to }) => `${from.module}.${from.port} > ${to.module}.${to.port}`);

export const identifier = (Name) => ({ ImplementerID: '7', Specification: { Name, Version: '1.0' } });

/** An AIM in the `Ports` dialect. Lines are written `Aim.Port > Aim.Port`. */
export function named(name, inputs, outputs, subAims = {}, lines = []) {
  const ports = (Direction, types) =>
    Object.entries(types).map(([Name, RecordType]) => ({ Name, Direction, RecordType }));
  return {
    Header: 'AIF-AMM-V3.0',
    Identifier: identifier(name),
    APIProfile: 'Secure',
    Ports: [...ports('InputOutput', inputs), ...ports('OutputInput', outputs)],
    SubAIMs: Object.entries(subAims).map(([Name, aim]) => ({ Name, Identifier: identifier(aim) })),
    Topology: lines.map(line),
    Implementations: [
      { BinaryName: 'index.js', Architecture: 'x86-64', OperatingSystem: 'Linux', Destination: '' },
    ],
  };
}

export function line(text) {
  const [Output, Input] = text.split(' > ').map((end) => {
    const [AIMName, PortName] = end.split('.');
    return { AIMName, PortName };
  });
  return { Output, Input };
}

export const PIPELINE = {
  'top.json': named('Top', { In: 'string' }, { Out: 'uint8[]' }, { A: 'Trim', B: 'Pack' }, [
    '.In > A.Text',
    'A.Text > B.Text',
    'B.Bytes > .Out',
  ]),
  'one/aim.json': named('Trim', { Text: 'string' }, { Text: 'string' }),
  'two/aim.json': named('Pack', { Text: 'string' }, { Bytes: 'byte [ ]' }),
};
export const PIPELINE_ROUTES = ['.In > A.Text', 'A.Text > B.Text', 'B.Bytes > .Out'];
