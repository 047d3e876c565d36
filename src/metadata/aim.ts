import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { quote, within } from '../errors.js';
import { isMetadataJson } from '../generated/metadata.js';
import type { MetadataEnd, MetadataIdentifier, MetadataJson } from '../generated/types.js';
import type { Limits } from '../limits.js';
import { type ReadTypes, typeReader } from './data-types.js';
import { refuse, repeated, type Warn } from './findings.js';
import { filled, withoutPlaceholders } from './placeholders.js';
import { type DeclaredPort, readPorts } from './ports.js';
import { isFormatHeader, isMetadata } from './recognise.js';
import type { Documentation, Implementation, Module, OnDegraded, ResourcePolicy } from './workflow.js';

/** One file of AIM Metadata, whatever its dialect. */
export interface Aim {
  readonly file: string;
  readonly identity: Identity;
  /** In the `Ports` dialect a Topology names ports; in the other it gives their types and numbers. */
  readonly wiredBy: 'name' | 'type';
  readonly profile: string | undefined;
  /** The `Ports` dialect has no `Execution`, and its channels are plain streams. */
  readonly isContinuous: boolean;
  readonly description: string;
  readonly documentation: readonly Documentation[];
  readonly onDegraded: OnDegraded | undefined;
  readonly conduct: Pick<Module, 'resources' | 'restartLimit' | 'periodMs' | 'deadlineMs'>;
  readonly inputs: readonly DeclaredPort[];
  readonly outputs: readonly DeclaredPort[];
  readonly labels: readonly Label[];
  readonly subAims: readonly SubAim[];
  readonly lines: readonly Line[];
  readonly implementations: readonly Implementation[];
  readonly warnings: readonly string[];
}

export interface Identity {
  readonly name: string;
  /** The AIM Type, which a template cites in place of an implementation's name. */
  readonly type: string | undefined;
  readonly standard: string | undefined;
  readonly version: string | undefined;
  readonly implementation: string | undefined;
  readonly implementer: string | undefined;
}

/** An entry of `InternalTypes`. */
export interface Label {
  readonly name: string | undefined;
  readonly dataTypes: readonly string[];
  readonly group: number | undefined;
}

export interface SubAim {
  /** What the Topology calls it. */
  readonly name: string;
  readonly identity: Identity;
  readonly relation: string;
}

export interface Line {
  /** Its place in `Topology`, from 0. */
  readonly index: number;
  readonly from: End;
  readonly to: End;
}

export interface End {
  /** A Sub-AIM's name, or empty for the boundary. */
  readonly aim: string;
  readonly portName: string | undefined;
  readonly dataTypes: readonly string[] | undefined;
  readonly number: number | undefined;
}

/** Reads a file's bytes. JSON that is something other than AIM Metadata gives `undefined`. */
export function readAim(file: string, bytes: Uint8Array, limits: Limits): Aim | undefined {
  const warnings = new Set<string>();
  const warn: Warn = (message) => warnings.add(message);
  const parsed = parseJson(bytes, {
    maxBytes: limits.objectBytes,
    maxDepth: limits.depth,
    onDuplicate: (name, at) => warn(`the member ${quote(name)} appears twice, and the one at ${at} stands`),
  });
  if (!isMetadata(parsed)) return undefined;
  const kept = withoutPlaceholders(parsed, () => warn('it is a template; its placeholders are left out'));
  const json = validate(isMetadataJson, kept, 'MalformedMetadata', 'the AIM Metadata');
  if (json.Ports && json.ExternalPorts) refuse('it has both "Ports" and "ExternalPorts"; keep one');
  const readTypes = typeReader(readShorthands(json), limits, warn);
  return {
    file,
    identity: readIdentity(json.Identifier, json.Header),
    wiredBy: json.ExternalPorts ? 'type' : 'name',
    profile: json.APIProfile,
    isContinuous: json.Execution ? json.Execution === 'Continuous' : !json.ExternalPorts,
    description: json.Description ?? '',
    documentation: filled(json.Documentation).flatMap(({ Type: type, URI: uri }) =>
      uri ? { type, uri } : [],
    ),
    onDegraded: json.OnDegraded,
    conduct: {
      resources: readResources(json),
      restartLimit: json.RestartLimit ?? 0,
      periodMs: json.Period,
      deadlineMs: json.Deadline,
    },
    inputs: readPorts(json, 'input', readTypes, warn, limits.queueDepth),
    outputs: readPorts(json, 'output', readTypes, warn, limits.queueDepth),
    labels: filled(json.InternalTypes).map(({ Name, DataType, Output }) => ({
      name: Name || undefined,
      dataTypes: readTypes(DataType),
      group: Output,
    })),
    subAims: readSubAims(json),
    lines: readLines(json, readTypes),
    implementations: readImplementations(json),
    warnings: [...warnings],
  };
}

export function isComposite({ subAims, lines }: Aim): boolean {
  return subAims.length > 0 || lines.length > 0;
}

function readShorthands(json: MetadataJson): Map<string, string> {
  const types = filled(json.Types);
  const twice = repeated(types.map(({ Name }) => Name));
  if (twice !== undefined) refuse(`"Types" defines ${quote(twice)} twice`);
  return new Map(types.map(({ Name, Type }) => [Name, Type]));
}

function readIdentity(identifier: MetadataIdentifier = {}, header?: string): Identity {
  const { AIMName, AIM, Specification, ImplementationID, ImplementerID } = identifier;
  const type = isFormatHeader(header) ? undefined : header;
  const templateName = typeof AIM === 'object' ? AIM.const : AIM;
  const name = AIMName ?? templateName ?? Specification?.AIM ?? Specification?.Name ?? type;
  return {
    name: name ?? refuse('"Identifier" names no AIM; give it "Specification": {"Name", "Version"}'),
    type,
    standard: Specification?.Standard,
    version: Specification?.Version?.toString(),
    implementation: ImplementationID || undefined,
    implementer: ImplementerID?.toString() || undefined,
  };
}

function readSubAims(json: MetadataJson): SubAim[] {
  const subAims = (json.SubAIMs ?? []).flatMap((entry, index) => {
    if (!entry) return [];
    const identity = within(`Sub-AIM ${index}`, () => readIdentity(entry.Identifier, entry.Header));
    const name = numbered(entry.Name ?? identity.name, entry.AIMNumber);
    return [{ name, identity, relation: entry.Identifier?.Relation || 'Internal' }];
  });
  const twice = repeated(subAims.map(({ name }) => name));
  if (twice !== undefined)
    refuse(`two Sub-AIMs are named ${quote(twice)}; give each its own Name or AIMNumber`);
  return subAims;
}

function numbered(name: string, number = 1): string {
  return number === 1 ? name : `${name}:${number}`;
}

function readLines(json: MetadataJson, readTypes: ReadTypes): Line[] {
  const readEnd = (member: string, current?: MetadataEnd, earlier?: MetadataEnd): End => {
    const end = current ?? earlier;
    if (!end || (current && earlier)) refuse(`it must have exactly one "${member}"`);
    return {
      aim: numbered(end.AIMName, end.AIMNumber),
      portName: end.PortName || undefined,
      dataTypes: end.DataType ? readTypes(end.DataType) : undefined,
      number: end.PortNumber,
    };
  };
  return (json.Topology ?? []).flatMap((line, index) => {
    if (!line) return [];
    return within(`Topology line ${index}`, () => ({
      index,
      from: readEnd('Output', line.Output, line.OutputInput),
      to: readEnd('Input', line.Input, line.InputOutput),
    }));
  });
}

function readResources(json: MetadataJson): ResourcePolicy[] {
  const text = (value: unknown): string | undefined =>
    value === undefined || value === '' ? undefined : String(value);
  return filled(json.ResourcePolicies).flatMap(({ Name: name, Minimum, Maximum, Request }) =>
    name ? [{ name, minimum: text(Minimum), maximum: text(Maximum), request: text(Request) }] : [],
  );
}

function readImplementations(json: MetadataJson): Implementation[] {
  return filled(json.Implementations).flatMap((entry) => {
    const { BinaryName: binaryName, Architecture: architecture = '', OperatingSystem: system = '' } = entry;
    if (!binaryName) return [];
    return { binaryName, architecture, operatingSystem: system, destination: entry.Destination || undefined };
  });
}
