import { quote } from '../errors.js';
import type { Aim, End, Label, Line } from './aim.js';
import { compatible, describeTypes, overlap } from './data-types.js';
import { findPort, inferPort, lacksNumber, owner, type Side } from './ends.js';
import { Findings, refuse, spellingHint, type Warn } from './findings.js';
import type { DeclaredPort, Direction } from './ports.js';

/** A port of a Sub-AIM, or of the boundary if `aim` is empty. */
export interface Terminal {
  readonly aim: string;
  readonly port: DeclaredPort;
}

export interface Link {
  readonly from: Terminal;
  readonly to: Terminal;
}

/** What a line comes to: no links if it has errors, and several if it feeds a group. */
export interface Reading {
  readonly links: readonly Link[];
  readonly findings: Findings;
}

export function readLine(composite: Aim, members: ReadonlyMap<string, Aim>, line: Line): Reading {
  const findings = new Findings();
  const locate = (end: End, direction: Direction) =>
    findings.attempt(() => {
      const side = sideOf(composite, members, end, direction);
      return { side, port: findPort(composite, side, findings.warn) };
    });
  const sender = locate(line.from, 'output');
  const receiver = locate(line.to, 'input');
  const links =
    sender && receiver && findings.attempt(() => join(composite, sender, receiver, findings.warn));
  return { links: links ?? [], findings };
}

export function checkTypes({ from, to }: Link): void {
  if (compatible(from.port.dataTypes, to.port.dataTypes)) return;
  refuse(
    `${describeTerminal(from)} sends ${describeTypes(from.port.dataTypes)}, but ${describeTerminal(to)} ` +
      `takes ${describeTypes(to.port.dataTypes)}; give both the same type`,
  );
}

export function describeTerminal(terminal: Terminal): string {
  return `${quote(terminal.port.name)} of ${owner(terminal)}`;
}

interface Located {
  readonly side: Side;
  readonly port: DeclaredPort | undefined;
}

function sideOf(composite: Aim, members: ReadonlyMap<string, Aim>, end: End, role: Direction): Side {
  const isBoundary = end.aim === '';
  const aim = isBoundary ? composite : members.get(end.aim);
  if (!aim) refuse(`${quote(end.aim)} is not among the SubAIMs${spellingHint(end.aim, members.keys())}`);
  // Seen from inside, the boundary sends from its inputs and receives at its outputs.
  return (role === 'output') === isBoundary
    ? { ...end, direction: 'input', ports: aim.inputs }
    : { ...end, direction: 'output', ports: aim.outputs };
}

function join(composite: Aim, sender: Located, receiver: Located, warn: Warn): Link[] {
  const carried = () => receiver.port?.dataTypes ?? sharedType(composite, sender.side, receiver.side, warn);
  const from = { aim: sender.side.aim, port: sender.port ?? inferPort(sender.side, carried(), warn) };
  const target = receiver.port ?? inferPort(receiver.side, from.port.dataTypes, warn);
  const group = flowGroup(composite, sender.side, receiver.side, from.port);
  return groupOf(receiver.side, target, group).map((port) => {
    const link = { from, to: { aim: receiver.side.aim, port } };
    checkTypes(link);
    if (composite.wiredBy === 'name') compareShorthands(link, warn);
    return link;
  });
}

/** The type of a line of which neither end names a port: the one type that both AIMs have. */
function sharedType(composite: Aim, sender: Side, receiver: Side, warn: Warn): string[] {
  const accepted = receiver.ports.flatMap(({ dataTypes }) => dataTypes);
  const sent = new Set(sender.ports.flatMap(({ dataTypes }) => dataTypes));
  const shared = [...sent].filter((type) => accepted.includes(type));
  const pair = `${owner(sender)} and ${owner(receiver)}`;
  const hint = hintedLabel(composite, sender);
  const suggestion = hint && `${quote(sender.portName ?? '')} suggests ${describeTypes(hint.dataTypes)}`;

  if (shared.length === 0) refuse(`neither end names a port, and ${pair} share no type`);
  if (shared.length > 1) {
    const isUnmatched = (side: Side) =>
      side.number && !side.ports.some(({ number }) => number === side.number);
    const ambiguity = `the line is ambiguous: between ${pair} it could carry ${describeTypes(shared)}`;
    const fix = `state the DataType${suggestion ? ` (${suggestion})` : ''}`;
    refuse([ambiguity, ...[sender, receiver].filter(isUnmatched).map(lacksNumber), fix].join('; '));
  }
  if (hint && !overlap(hint.dataTypes, shared))
    warn(
      `${suggestion}, but ${pair} share only ${describeTypes(shared)}; add the ports, or correct the label`,
    );
  return shared;
}

/** Earlier files make a `PortName` by adding a few letters to a label. */
function hintedLabel({ labels }: Aim, { portName }: Side): Label | undefined {
  const length = ({ name }: Label) => name?.length ?? 0;
  const prefixes = labels.filter(({ name }) => name && portName?.startsWith(name));
  return prefixes.sort((a, b) => length(b) - length(a))[0];
}

/** The `Output` number of a flow: on its label, its sending port, or the only internal type that fits. */
function flowGroup({ labels }: Aim, sender: Side, receiver: Side, from: DeclaredPort): number | undefined {
  const groupAt = ({ portName }: Side) => labels.find(({ name }) => name && name === portName)?.group;
  const stated = groupAt(receiver) ?? groupAt(sender) ?? from.written.Output;
  if (stated || sender.aim === '') return stated;
  const fitting = labels.filter(({ dataTypes }) => overlap(dataTypes, from.dataTypes));
  return fitting.length === 1 ? fitting[0]?.group : undefined;
}

/** A Sub-AIM may group inputs of one type, so that one flow feeds them all. */
function groupOf(receiver: Side, target: DeclaredPort, group: number | undefined): DeclaredPort[] {
  const grouped = receiver.ports.filter(
    (port) => port.written.Input && overlap(port.dataTypes, target.dataTypes),
  );
  if (receiver.aim === '' || grouped.length === 0 || (!group && !target.written.Input)) return [target];
  const fed = grouped.filter(({ written }) => written.Input === group);
  if (fed.length > 0) return fed;
  refuse(
    `${owner(receiver)} groups its inputs of ${describeTypes(target.dataTypes)}, and the flow names ` +
      `${group ? `the unknown group ${group}` : 'no group'}; give it an "Output" equal to their "Input"`,
  );
}

/** Templates define most shorthands as `uint8[]`, so the names are all that tells text from speech. */
function compareShorthands({ from, to }: Link, warn: Warn): void {
  const [sent, taken] = [from, to].map(({ port }) => port.written.RecordType);
  if (sent?.endsWith('_t') && taken?.endsWith('_t') && sent !== taken)
    warn(
      `it joins ${quote(sent)} to ${quote(taken)}, which agree only in being ` +
        `${describeTypes(to.port.dataTypes)}; use one name if they mean the same`,
    );
}
