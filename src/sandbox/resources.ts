import { availableParallelism, totalmem } from 'node:os';
import { readSize } from '../encoding/size.js';
import { quote, TrustError } from '../errors.js';
import type { ResourcePolicy } from '../metadata/workflow.js';

/** The most that a module may use, together with all that it starts. */
export interface Allowance {
  readonly memoryBytes?: number;
  readonly cpus?: number;
  /** The size of its /tmp. */
  readonly storageBytes?: number;
}

export const DEFAULT_STORAGE_BYTES = 64 * 1024 ** 2;

interface Resource {
  readonly key: keyof Allowance;
  /** MPAI's names for it, in lower case. */
  readonly names: readonly string[];
  readonly unit: string;
  readonly example: string;
  /** Undefined if the text is no such quantity. */
  read(text: string): number | undefined;
  available(): number;
  /** What a module gets without a Maximum, unless it needs more. Undefined for all. */
  readonly usual?: number;
}

const ALL = Number.POSITIVE_INFINITY;
const SIZE = { unit: 'bytes', example: 'a size such as "8 GB"', read: readSize, available: machineMemory };
const COUNT = { unit: 'CPUs', example: 'a whole number', read: readCount, available: availableParallelism };

const RESOURCES: readonly Resource[] = [
  { key: 'memoryBytes', names: ['memory'], ...SIZE },
  { key: 'cpus', names: ['cpu:number', 'cpunumber'], ...COUNT },
  // A module's /tmp lies in memory.
  { key: 'storageBytes', names: ['storage'], ...SIZE, usual: DEFAULT_STORAGE_BYTES },
];

/**
 * The tightest Maximum of all layers, for memory, CPUs and storage; other policies are not read.
 * The innermost layer comes first. A workflow's Minimum is for all its modules together, so the
 * Maximum of one of them does not contradict it.
 * Throws `ResourceExceeded` for a Minimum that cannot be met, and `MalformedMetadata` for a bad value.
 */
export function allowanceOf(...layers: (readonly ResourcePolicy[])[]): Allowance {
  const limits = RESOURCES.map((resource) => {
    const most = layers.reduceRight((outer, layer) => limitOf(resource, layer, outer), ALL);
    if (most !== ALL) return { [resource.key]: most };
    const needed = minimumOf(resource, layers[0] ?? []);
    return needed > (resource.usual ?? ALL) ? { [resource.key]: needed } : {};
  });
  return Object.assign({}, ...limits);
}

function policiesOn(resource: Resource, layer: readonly ResourcePolicy[]): ResourcePolicy[] {
  return layer.filter(({ name }) => resource.names.includes(name.toLowerCase()));
}

function minimumOf(resource: Resource, layer: readonly ResourcePolicy[]): number {
  return Math.max(
    0,
    ...policiesOn(resource, layer).map(({ name, minimum }) => read(resource, name, minimum) ?? 0),
  );
}

function limitOf(resource: Resource, layer: readonly ResourcePolicy[], outer: number): number {
  const policies = policiesOn(resource, layer);
  const most = policies.reduce(
    (most, { name, maximum }) => Math.min(most, read(resource, name, maximum) ?? ALL),
    outer,
  );
  for (const { name, minimum, request } of policies) {
    read(resource, name, request);
    const least = read(resource, name, minimum) ?? 0;
    // To need all is to need all that is on offer.
    if (least === ALL) continue;
    const limit = Math.min(most, resource.available());
    if (least <= limit) continue;
    const cause = limit === most ? 'the Maximum is' : 'this machine has';
    throw new TrustError(
      'ResourceExceeded',
      `the Minimum of ${quote(name)} is ${least} ${resource.unit}, and ${cause} ${limit}`,
    );
  }
  return most;
}

function read(resource: Resource, name: string, text: string | undefined): number | undefined {
  if (!text) return undefined;
  const value = resource.read(text.trim());
  if (value !== undefined) return value;
  throw new TrustError(
    'MalformedMetadata',
    `the ResourcePolicy ${quote(name)} needs ${resource.example}, not ${quote(text)}`,
  );
}

function readCount(text: string): number | undefined {
  return /^\d{1,9}$/.test(text) ? Number(text) || ALL : undefined;
}

function machineMemory(): number {
  return Math.min(totalmem(), process.constrainedMemory() || ALL);
}
