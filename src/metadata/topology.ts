import { printable, quote } from '../errors.js';
import type { Aim, Line } from './aim.js';
import type { Catalogue } from './catalogue.js';
import { owner } from './ends.js';
import { type Findings, listed } from './findings.js';
import { type Link, type Reading, readLine } from './line.js';
import type { DeclaredPort } from './ports.js';
import { findSubAim } from './sub-aims.js';

const V1_PROFILES = ['Base', 'Main', 'High'];

/** One level of a composite: its Sub-AIMs by name, and the links between their ports. */
export interface Wiring {
  readonly members: ReadonlyMap<string, Aim>;
  readonly links: readonly Link[];
}

export function wire(composite: Aim, catalogue: Catalogue, allFindings: Findings): Wiring {
  const findings = allFindings.at(printable(composite.file));
  const members = new Map<string, Aim>();
  const missing = new Set<string>();
  for (const subAim of composite.subAims) {
    const { attempt, warn } = findings.at(`Sub-AIM ${quote(subAim.name)}`);
    const aim = attempt(() => findSubAim(composite, subAim, catalogue, warn));
    if (aim) members.set(subAim.name, aim);
    else missing.add(subAim.name);
  }
  // A line to a missing Sub-AIM has nothing to add to that error.
  const lines = composite.lines.filter(({ from, to }) => !missing.has(from.aim) && !missing.has(to.aim));
  const links = readLines(composite, members, lines, findings);
  if (links.length > 0 || composite.lines.length === 0)
    warnOfUnwired(composite, { members, links }, findings);
  if (!composite.isContinuous) warnOfLoops(links, findings);
  return { members, links };
}

function readLines(composite: Aim, members: Wiring['members'], lines: Line[], findings: Findings): Link[] {
  const read = (line: Line) => readLine(composite, members, line);
  const readSwapped = (line: Line) => read({ ...line, from: line.to, to: line.from });
  const asWritten = lines.map((line) => ({ line, reading: read(line) }));
  const failures = asWritten.filter(({ reading }) => !resolves(reading)).length;

  // Which way data flows is never guessed: a swapped Topology is named, and refused.
  if (failures > 0 && lines.every((line) => resolves(readSwapped(line)))) {
    findings.fail('every Topology line is swapped: "Output" must be the sender and "Input" the receiver');
    return [];
  }
  if (failures > 0 && failures === lines.length && V1_PROFILES.includes(composite.profile ?? ''))
    findings.fail(
      'this is a V1 file, whose Topology lines are swapped: make "Output" the sender, not the subscriber',
    );

  return asWritten.flatMap(({ line, reading }) => {
    const { fail, warn } = findings.at(`Topology line ${line.index}`);
    for (const message of reading.findings.warnings) warn(message);
    for (const message of reading.findings.errors) fail(message);
    if (!resolves(reading) && isFlawless(readSwapped(line)))
      fail('its ends look swapped: exchange "Output" and "Input"');
    return reading.links;
  });
}

function resolves({ links }: Reading): boolean {
  return links.length > 0;
}

function isFlawless(reading: Reading): boolean {
  return resolves(reading) && reading.findings.warnings.size === 0;
}

function warnOfUnwired(composite: Aim, { members, links }: Wiring, findings: Findings): void {
  const terminals = links.flatMap(({ from, to }) => [from, to]);
  for (const [name, aim] of [['', composite] as const, ...members]) {
    const wired = new Set(terminals.filter((terminal) => terminal.aim === name).map(({ port }) => port));
    const report = (direction: string, ports: readonly DeclaredPort[]) => {
      const names = ports
        .filter((port) => !port.optional && !wired.has(port))
        .map((port) => quote(port.name));
      if (names.length > 0)
        findings.warn(`${owner({ aim: name })} has unwired ${direction}: ${listed(names)}`);
    };
    report('inputs', aim.inputs);
    report('outputs', aim.outputs);
  }
}

/** Peels off the links that start or end a path. Those that remain lie on or between loops. */
function warnOfLoops(links: readonly Link[], findings: Findings): void {
  let inner = links.filter(({ from, to }) => from.aim !== '' && to.aim !== '');
  for (let before = 0; before !== inner.length; ) {
    before = inner.length;
    const senders = new Set(inner.map(({ from }) => from.aim));
    const receivers = new Set(inner.map(({ to }) => to.aim));
    inner = inner.filter(({ from, to }) => receivers.has(from.aim) && senders.has(to.aim));
  }
  const names = [...new Set(inner.map(({ from }) => quote(from.aim)))];
  if (names.length > 0)
    findings.warn(`the Topology loops through ${listed(names)}, but "Execution" is not Continuous`);
}
