import { quote } from '../errors.js';
import type { Aim, End } from './aim.js';
import { describeTypes, overlap } from './data-types.js';
import { listed, refuse, spellingHint, type Warn } from './findings.js';
import type { DeclaredPort, Direction } from './ports.js';

/** One end of a Topology line, with the ports that it may mean. */
export interface Side extends End {
  readonly direction: Direction;
  readonly ports: readonly DeclaredPort[];
}

/** The port that an end names, or `undefined` if only the other end can tell. */
export function findPort(composite: Aim, side: Side, warn: Warn): DeclaredPort | undefined {
  if (!side.portName && !side.dataTypes)
    refuse(
      `the end at ${owner(side)} has an empty or missing PortName, and no DataType; name one of its ${side.direction}s`,
    );
  if (side.aim === '') return boundaryPort(side, warn);
  if (composite.wiredBy === 'name' && side.portName) return portNamed(side) ?? refuse(lacksName(side));
  if (side.dataTypes) return portOfType(side, side.dataTypes);
  return labelledPort(composite, side, warn);
}

/** The fallback for an end whose `PortName` is a mere hint: a port of the type that the line carries. */
export function inferPort(side: Side, types: readonly string[], warn: Warn): DeclaredPort {
  const port = portOfType(side, types, warn);
  warn(
    `${quote(side.portName ?? '')} is neither a declared label nor a port of ${owner(side)}, so its ` +
      `${side.direction} ${quote(port.name)} is taken by type; state the DataType`,
  );
  return port;
}

export function owner({ aim }: Pick<End, 'aim'>): string {
  return aim === '' ? 'the boundary' : quote(aim);
}

export function lacksNumber(side: Side): string {
  return `${owner(side)} has no such ${side.direction} with the PortNumber ${side.number ?? 1}`;
}

function boundaryPort(side: Side, warn: Warn): DeclaredPort {
  const { dataTypes, number } = side;
  const named = side.ports.filter((port) => isNamed(port, side));
  const matches = dataTypes ? portsOfType(side, dataTypes) : named;
  if (matches.length === 0) refuse(lacksName(side));
  if (matches.length === 1) return onlyPort(side, matches, warn);
  const chosen = matches.filter((port) => (number ? port.number === number : named.includes(port)));
  if (chosen.length === 0 && number) refuse(`${lacksNumber(side)}; ${choices(side)}`);
  return onlyPort(side, chosen.length > 0 ? chosen : matches, warn);
}

/** Today a `PortName` is a label that the composite declares. Earlier it was the Sub-AIM's name for its port. */
function labelledPort(composite: Aim, side: Side, warn: Warn): DeclaredPort | undefined {
  const name = quote(side.portName ?? '');
  const named = portNamed(side);
  const label =
    composite.labels.find((entry) => entry.name === side.portName) ??
    [...composite.inputs, ...composite.outputs].find((port) => isNamed(port, side));
  if (label && (!named || overlap(named.dataTypes, label.dataTypes))) {
    const port = portOfType(side, label.dataTypes, warn);
    if (named && named !== port)
      warn(
        `${name} is a label, so it selects ${quote(port.name)} of ${owner(side)} and not the port of that ` +
          `name, whose PortNumber is ${named.number}`,
      );
    return port;
  }
  if (named)
    warn(
      `${name} is no declared label of its type, so it is read as a port of ${owner(side)}; state the DataType`,
    );
  return named;
}

/** Without `warn`, the cited number must exist. With it, the leniency of earlier files applies. */
function portOfType(side: Side, types: readonly string[], warn?: Warn): DeclaredPort {
  const matches = portsOfType(side, types);
  if (warn && matches.length === 1) return onlyPort(side, matches, warn);
  const numbered = matches.filter(({ number }) => number === (side.number ?? 1));
  if (numbered.length === 0) refuse(`${lacksNumber(side)}; ${choices(side)}`);
  const port = onlyPort(side, numbered);
  const unnumbered = matches.filter(({ written }) => !written.PortNumber);
  if (unnumbered.length > 1)
    warn?.(
      `${owner(side)} has several unnumbered ${side.direction}s of ${describeTypes(types)}, ` +
        `so ${quote(port.name)} is taken by its place; give each a PortNumber`,
    );
  return port;
}

function portsOfType(side: Side, types: readonly string[]): DeclaredPort[] {
  const matches = side.ports.filter(({ dataTypes }) => overlap(dataTypes, types));
  if (matches.length > 0) return matches;
  refuse(
    `${owner(side)} has no ${side.direction} of ${describeTypes(types)}, so the end dangles; ${choices(side)}`,
  );
}

function onlyPort(side: Side, matches: readonly DeclaredPort[], warn?: Warn): DeclaredPort {
  const [port, another] = matches;
  if (!port || another) {
    const names = listed(
      matches.map(({ name }) => quote(name)),
      ' or ',
    );
    refuse(`the end at ${owner(side)} could be ${names}; state one DataType and a PortNumber`);
  }
  if (side.number && side.number !== port.number)
    warn?.(`${lacksNumber(side)}, so its only one, ${quote(port.name)}, is taken; correct the PortNumber`);
  return port;
}

function portNamed(side: Side): DeclaredPort | undefined {
  return side.ports.find(({ name }) => name === side.portName);
}

function isNamed({ name, written }: DeclaredPort, { portName }: Side): boolean {
  return portName !== undefined && (portName === name || portName === written.Name);
}

function lacksName(side: Side): string {
  const name = side.portName ?? '';
  const hint =
    spellingHint(
      name,
      side.ports.map((port) => port.name),
    ) || `; ${choices(side)}`;
  return `${owner(side)} has no ${side.direction} named ${quote(name)}, so the end dangles${hint}`;
}

function choices({ ports, direction }: Side): string {
  if (ports.length === 0) return `it declares no ${direction} ports, so add one`;
  const described = ports.map(({ name, dataTypes }) => `${quote(name)} (${describeTypes(dataTypes)})`);
  return `add that port, or use one of ${listed(described)}`;
}
