import { isObject } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { quote } from '../errors.js';
import { isBundleManifestJson, isBundleManifestVersion } from '../generated/bundle.js';
import type {
  BundleAuthor,
  BundleManifestVersion,
  BundleOptionJson,
  BundlePlatform,
  BundlePrompt,
  BundleServerJson,
  BundleTool,
  MtfPermissions,
} from '../generated/types.js';
import { type Findings, refuse, repeated } from '../metadata/findings.js';
import { type Blocks, readBlocks } from './blocks.js';
import { undeclaredMembers } from './undeclared.js';

export const MANIFEST_FILE = 'manifest.json';

/** The manifest of an MCP Bundle, whichever version it was written in. */
export interface Manifest extends Blocks {
  readonly manifestVersion: BundleManifestVersion;
  readonly name: string;
  readonly version: string;
  readonly author: BundleAuthor;
  readonly repositoryUrl: string | undefined;
  readonly server: Server;
  readonly userConfig: ReadonlyMap<string, UserOption>;
  /** What is absent sets no limit. A runtime's range is as written, in npm's style or Python's. */
  readonly compatibility: {
    readonly platforms: readonly BundlePlatform[] | undefined;
    readonly runtimes: { readonly node?: string; readonly python?: string };
  };
  /** Undefined if the manifest has no list, which is not the same as an empty one. */
  readonly tools: readonly BundleTool[] | undefined;
  /** Whether more tools appear at run time. */
  readonly toolsGenerated: boolean;
  readonly prompts: readonly BundlePrompt[];
  /** What is not declared is `none`. */
  readonly permissions: Permissions;
}

export type Permissions = Readonly<Required<MtfPermissions>>;

interface Server {
  readonly type: BundleServerJson['type'];
  /** A path or the name of a Python module. It only informs: what runs is the launch. */
  readonly entryPoint: string;
  /** `mcp_config`, which version 0.4 may omit. */
  readonly launch: Launch | undefined;
  /** By platform, each already laid over `launch`. */
  readonly overrides: ReadonlyMap<string, Launch>;
}

/** A command line and environment, with its `${…}` variables still in it. */
export interface Launch {
  readonly command: string;
  readonly args: readonly string[];
  readonly env: ReadonlyMap<string, string>;
}

export interface UserOption {
  readonly type: BundleOptionJson['type'];
  readonly required: boolean;
  readonly multiple: boolean;
  readonly sensitive: boolean;
  readonly default: string | number | boolean | readonly string[] | undefined;
  readonly min: number | undefined;
  readonly max: number | undefined;
}

export const NO_PERMISSIONS: Permissions = {
  filesystem: 'none',
  network: 'none',
  environment: 'none',
  subprocess: 'none',
  native: 'none',
};
export const VERSION_KEYS = ['manifest_version', 'dxt_version', 'mcpb_version'] as const;
const ADDED_IN = { privacy_policies: '0.2', icons: '0.3', localization: '0.3', _meta: '0.3' } as const;

/**
 * Reads a manifest without its files. What only the strict schemas refuse is a warning. A faulty block of
 * `_meta` is an error in `findings`, and is left out.
 * @throws TrustError `MalformedMetadata` if there is no manifest to be had.
 */
export function readManifest(value: unknown, findings: Findings): Manifest {
  if (!isObject(value)) refuse('the manifest is not a JSON object');
  const manifestVersion = readVersion(value, findings);
  const members = withoutLaterMembers(value, manifestVersion, findings);
  const json = validate(isBundleManifestJson, members, 'MalformedMetadata', 'the manifest');
  for (const message of undeclaredMembers('BundleManifestJson', json)) findings.warn(message);
  const blocks = readBlocks(json._meta ?? {}, findings);
  const { platforms, runtimes: { node, python } = {} } = json.compatibility ?? {};
  const manifest: Manifest = {
    manifestVersion,
    name: json.name,
    version: json.version,
    author: json.author,
    repositoryUrl: json.repository?.url,
    server: readServer(json.server, manifestVersion, findings),
    userConfig: new Map(Object.entries(json.user_config ?? {}).map(([key, each]) => [key, readOption(each)])),
    compatibility: { platforms, runtimes: { node, python } },
    tools: json.tools,
    toolsGenerated: json.tools_generated ?? false,
    prompts: json.prompts ?? [],
    permissions: { ...NO_PERMISSIONS, ...blocks.mtf?.permissions },
    ...blocks,
  };
  warnOfSlips(manifest, findings);
  return manifest;
}

/** What runs on a platform, named as `process.platform` names it. */
export function launchOn({ server }: Manifest, platform: string): Launch | undefined {
  return server.overrides.get(platform) ?? server.launch;
}

/** The launches of all platforms. */
export function launchesOf({ server }: Manifest): Launch[] {
  return server.launch ? [server.launch, ...server.overrides.values()] : [];
}

/** Every command, argument and environment value. Overrides share their lists, so each is taken once. */
export function launchTexts(manifest: Manifest): string[] {
  const launches = launchesOf(manifest);
  const lists = new Set(launches.flatMap(({ args, env }) => [args, env] as const));
  const commands = new Set(launches.map(({ command }) => command));
  return [...commands, ...[...lists].flatMap((list) => [...list.values()])];
}

function readVersion(json: Record<string, unknown>, { warn }: Findings): BundleManifestVersion {
  const [version, ...others] = VERSION_KEYS.filter((key) => key in json).map((key) =>
    validate(isBundleManifestVersion, json[key], 'MalformedMetadata', `the member "${key}"`),
  );
  if (!version) refuse('the manifest lacks the member "manifest_version"');
  if (others.some((other) => other !== version)) refuse('the manifest states two versions of its format');
  if ('mcpb_version' in json) warn('"mcpb_version" was withdrawn; write "manifest_version"');
  return version;
}

function withoutLaterMembers(json: object, version: BundleManifestVersion, { warn }: Findings): object {
  const members: Record<string, unknown> = { ...json };
  for (const [name, since] of Object.entries(ADDED_IN)) {
    if (!(name in members) || version >= since) continue;
    warn(`the member "${name}" is unknown before version ${since}`);
    // Permissions are read in any version.
    if (name !== '_meta') delete members[name];
  }
  return members;
}

function readServer(json: BundleServerJson, version: BundleManifestVersion, { warn }: Findings): Server {
  const { type, entry_point: entryPoint, mcp_config: config } = json;
  if (version < '0.4' && type === 'uv') refuse('the server type "uv" needs manifest version 0.4');
  if (!config) {
    if (version < '0.4') refuse('the manifest is malformed: server lacks the member "mcp_config"');
    warn('the server has no "mcp_config", which some hosts require');
    return { type, entryPoint, launch: undefined, overrides: new Map() };
  }
  const launch = overlay({ command: config.command, args: [], env: new Map() }, config);
  const overrides = Object.entries(config.platform_overrides ?? {});
  return {
    type,
    entryPoint,
    launch,
    overrides: new Map(overrides.map(([platform, override]) => [platform, overlay(launch, override)])),
  };
}

/** Each part that is given replaces the base's whole: environments are not merged. */
function overlay(base: Launch, given: { command?: string; args?: string[]; env?: Record<string, string> }) {
  const { command = base.command, args = base.args, env } = given;
  return { command, args, env: env ? new Map(Object.entries(env)) : base.env };
}

function readOption(json: BundleOptionJson): UserOption {
  const { type, required = false, multiple = false, sensitive = false } = json;
  // The reader gives a bigint for an integer beyond 2^53.
  const plain = <T>(value: T): T | number => (typeof value === 'bigint' ? Number(value) : value);
  const values = { default: plain(json.default), min: plain(json.min), max: plain(json.max) };
  return { type, required, multiple, sensitive, ...values };
}

function warnOfSlips(manifest: Manifest, { warn }: Findings): void {
  const twice = repeated(manifest.tools?.map(({ name }) => name) ?? []);
  if (twice !== undefined) warn(`the tool ${quote(twice)} is declared twice`);
  for (const text of launchTexts(manifest))
    for (const [, key = ''] of text.matchAll(/\$\{user_config\.([^${}]*)\}/g))
      if (!manifest.userConfig.has(key)) warn(`mcp_config uses the undeclared option ${quote(key)}`);
}
