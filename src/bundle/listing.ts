import { isObject } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { isListingJson } from '../generated/bundle.js';
import type {
  ListingInputJson,
  ListingNamedInputJson,
  ListingPackageJson,
  ListingRemoteJson,
} from '../generated/types.js';
import { type Findings, refuse } from '../metadata/findings.js';
import { undeclaredMembers } from './undeclared.js';

/** A `server.json`, whichever edition it was written in. */
export interface Listing {
  readonly name: string;
  readonly version: string;
  readonly packages: readonly ListedPackage[];
  readonly remotes: readonly Remote[];
  readonly meta: Readonly<Record<string, unknown>>;
}

/** Of the type `mcpb`, the `identifier` is the bundle's address, and `fileSha256` its hash in lower-case hex. */
export type ListedPackage = Readonly<
  Pick<ListingPackageJson, 'registryType' | 'registryBaseUrl' | 'identifier' | 'version' | 'fileSha256'>
>;

export interface Remote {
  readonly type: 'streamable-http' | 'sse';
  /** With `{name}` slots for `variables`. */
  readonly url: string;
  readonly variables: ReadonlyMap<string, Input>;
  readonly headers: readonly Header[];
}

export interface Input {
  /** Fixed by the publisher. */
  readonly value: string | undefined;
  readonly default: string | undefined;
  readonly choices: readonly string[] | undefined;
  readonly format: NonNullable<ListingInputJson['format']>;
  readonly isRequired: boolean;
  readonly isSecret: boolean;
}

interface Header extends Input {
  readonly name: string;
  /** For the `{name}` slots of `value`. A slot that is not here stays as it is. */
  readonly variables: ReadonlyMap<string, Input>;
}

/** A `{name}` in an address or a header. */
export const SLOT = /\{([^{}]*)\}/g;
const FIRST_IN_CAMEL_CASE = '2025-09-16';
const FIRST_WITH_OPTIONAL_VERSION = '2025-10-11';

/** @throws TrustError `MalformedMetadata` if there is no listing to be had; lesser faults go to `findings`. */
export function readListing(value: unknown, findings: Findings): Listing {
  const schema = isObject(value) && typeof value.$schema === 'string' ? value.$schema : '';
  const edition = /\/(\d{4}-\d\d-\d\d)\//.exec(schema)?.[1];
  const spelt = edition && edition >= FIRST_IN_CAMEL_CASE ? value : inCamelCase(value);
  const json = validate(isListingJson, spelt, 'MalformedMetadata', 'the listing');
  for (const message of undeclaredMembers('ListingJson', json)) findings.warn(message);
  const { name, version, packages = [], remotes = [], _meta: meta = {} } = json;
  for (const [index, each] of packages.entries()) {
    if (each.registryType === 'mcpb' && !each.fileSha256)
      findings.fail(`packages.${index} is a bundle, and lacks the member "fileSha256"`);
    if (!each.version && edition && edition < FIRST_WITH_OPTIONAL_VERSION)
      findings.fail(`packages.${index} lacks the member "version", which edition ${edition} requires`);
  }
  return { name, version, packages, remotes: remotes.map(readRemote), meta };
}

/** The hashes of the bundles that a listing offers. */
export function bundleHashes({ packages }: Listing): string[] {
  return packages.flatMap(({ registryType, fileSha256 }) => (registryType === 'mcpb' && fileSha256) || []);
}

/** The names of variables, and all that is in `_meta`, are the publisher's own and stay as they are. */
function inCamelCase(value: unknown, keepNames = false): unknown {
  if (Array.isArray(value)) return value.map((item) => inCamelCase(item));
  if (!isObject(value)) return value;
  const members = Object.entries(value).map(([name, member]) => {
    if (keepNames) return [name, inCamelCase(member)];
    if (name === '_meta') return [name, member];
    const camel = name.replace(/(?<=[a-z])_([a-z])/g, (_, letter: string) => letter.toUpperCase());
    if (camel !== name && Object.hasOwn(value, camel))
      refuse('the listing has a member both in snake case and in camel case');
    return [camel, inCamelCase(member, name === 'variables')];
  });
  return Object.fromEntries(members);
}

function readRemote({ type, url, variables, headers = [] }: ListingRemoteJson): Remote {
  return { type, url, variables: readVariables(variables), headers: headers.map(readHeader) };
}

function readHeader(json: ListingNamedInputJson): Header {
  return { ...readInput(json), name: json.name, variables: readVariables(json.variables) };
}

function readVariables(json: Record<string, ListingInputJson> = {}): Map<string, Input> {
  return new Map(Object.entries(json).map(([name, input]) => [name, readInput(input)]));
}

function readInput(json: ListingInputJson): Input {
  const { value, choices, format = 'string', isRequired = false, isSecret = false } = json;
  return { value, default: json.default, choices, format, isRequired, isSecret };
}
