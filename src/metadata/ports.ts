import { quote, within } from '../errors.js';
import type { MetadataJson, MetadataPort } from '../generated/types.js';
import { describeTypes, overlap, type ReadTypes } from './data-types.js';
import { refuse, repeated, type Warn } from './findings.js';
import { filled } from './placeholders.js';
import type { Port } from './workflow.js';

export type Direction = 'input' | 'output';
type WrittenPort = NonNullable<MetadataPort>;

/** A port, with what only the resolution of a Topology needs. */
export interface DeclaredPort extends Port {
  readonly written: WrittenPort;
}

interface TypedPort {
  readonly written: WrittenPort;
  readonly dataTypes: readonly string[];
  number: number | undefined;
}

export function readPorts(
  json: MetadataJson,
  direction: Direction,
  readTypes: ReadTypes,
  warn: Warn,
  defaultDepth: number,
): DeclaredPort[] {
  const ports = filled(json.ExternalPorts ?? json.Ports)
    // The first word of InputOutput and OutputInput is the direction.
    .filter((written) => written.Direction.toLowerCase().startsWith(direction))
    .map((written) => ({ written, dataTypes: typesOf(written, readTypes), number: written.PortNumber }));
  // Ports are addressed by name in one dialect and by number in the other, whose first files had no Header.
  const onUnnumbered = json.Ports ? undefined : json.Header ? refuse : warn;
  const declared = ports.map((port) => {
    const number = assignNumber(port, ports, direction, onUnnumbered);
    const { Name } = port.written;
    const isShared = !json.Ports && ports.some((other) => other !== port && other.written.Name === Name);
    return toPort(port, Name && !isShared ? Name : derivedName(port, number), number, defaultDepth);
  });
  const twice = repeated(declared.map(({ name }) => name));
  if (twice !== undefined) refuse(`two ${direction}s are named ${quote(twice)}; rename one`);
  return declared;
}

export function plainPort({ written: _, ...port }: DeclaredPort): Port {
  return port;
}

function typesOf(written: WrittenPort, readTypes: ReadTypes): string[] {
  return within(written.Name ? `port ${quote(written.Name)}` : 'a port', () =>
    readTypes(written.DataType ?? written.RecordType ?? refuse('it lacks a "DataType" or "RecordType"')),
  );
}

/** An unnumbered port takes the lowest number that no port of its type has yet. */
function assignNumber(port: TypedPort, all: TypedPort[], direction: Direction, onUnnumbered?: Warn): number {
  const peers = all.filter((other) => other !== port && overlap(other.dataTypes, port.dataTypes));
  const wanted = port.number ?? 1;
  const rival = peers.find((other) => other.number === wanted);
  port.number = wanted;
  if (!rival) return wanted;

  const names = [rival, port].map(({ written }) => quote(written.Name ?? '')).join(' and ');
  const shared = describeTypes(port.dataTypes.filter((type) => rival.dataTypes.includes(type)));
  const clash = `the ${direction}s ${names} both carry ${shared} as Port ${wanted}`;
  if (port.written.PortNumber) refuse(`${clash}; give each its own PortNumber`);
  const taken = new Set(peers.map(({ number }) => number));
  while (taken.has(port.number)) port.number++;
  onUnnumbered?.(`${clash}; give the second the PortNumber ${port.number}, which its place implies`);
  return port.number;
}

function derivedName({ dataTypes: [type] }: TypedPort, number: number): string {
  return number === 1 ? `${type}` : `${type}:${number}`;
}

function toPort(
  { written, dataTypes }: TypedPort,
  name: string,
  number: number,
  defaultDepth: number,
): DeclaredPort {
  return {
    name,
    number,
    dataTypes,
    optional: written.IsOptional ?? false,
    depth: written.Depth ?? defaultDepth,
    overflow: written.Overflow ?? 'Block',
    maxAgeMs: written.MaxAge,
    hardware: written.Technology === 'Hardware',
    remote: written.IsRemote === true || written.IsRemote === 'True',
    written,
  };
}
