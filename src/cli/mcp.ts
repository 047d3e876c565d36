import type { Authority } from '../authority/authority.js';
import { Bundles } from '../bundle/run/bundles.js';
import { describePermissions } from '../bundle/run/permissions.js';
import { metadataOf } from '../bundle/run/ports.js';
import type { Host } from '../bundle/run/server.js';
import { serveBundle } from '../controller/bundles/serve.js';
import { sha256Hex } from '../crypto/hash.js';
import { TrustError, within } from '../errors.js';
import type { BundleDetails, BundleInfo } from '../generated/types.js';
import { withDefaults } from '../limits.js';
import { chooseLevel } from '../sandbox/level.js';
import { allowanceOf } from '../sandbox/resources.js';
import { DEFAULT_STORE_LIMITS, type StoreLimits } from '../store/limits.js';
import { referenceOf } from '../store/references.js';
import { sweepScratch } from '../store/scratch.js';
import { readHashes } from './bundle-check.js';
import { policyOf, type TermsFlags, termsOf } from './bundle-terms.js';
import { readArgument, takeStandardInput } from './input.js';
import { CALLER, withAuthority } from './local-authority.js';
import { report, sayJson, warn } from './output.js';
import { withProgress } from './progress.js';
import { storeOptionsOf } from './store-options.js';

/** Judged by the name alone, so that no file in the working folder can stand in for an admitted bundle. */
const FILE = /\.(?:mcpb|dxt|zip|json)$/i;

type Flags = TermsFlags & { readonly listing?: string };

export async function add(path: string, flags: Flags): Promise<void> {
  const [file, terms] = [readBundle(path, flags), termsOf(flags)];
  showDetails(
    await withBundles(flags, (bundles) => admitting(flags, () => bundles.admit(file, terms, CALLER)), {
      setsUp: true,
    }),
    flags,
  );
}

export async function configure(name: string, flags: Flags): Promise<void> {
  const terms = termsOf(flags);
  showDetails(
    await withBundles(flags, (bundles) => admitting(flags, () => bundles.configure(name, terms, CALLER))),
    flags,
  );
}

export async function list(flags: Flags): Promise<void> {
  const all = await withBundles(flags, (bundles) => bundles.list());
  report(flags.json, { bundles: all }, all.map(lineOf));
}

export async function show(name: string, flags: Flags): Promise<void> {
  showDetails(await withBundles(flags, (bundles) => bundles.describe(name)), flags);
}

export async function aim(name: string, flags: Flags): Promise<void> {
  sayJson(metadataOf(await withBundles(flags, (bundles) => bundles.describe(name))));
}

export async function revoke(name: string, flags: Flags): Promise<void> {
  await withBundles(flags, (bundles) => bundles.revoke(name, CALLER));
  report(flags.json, {}, [`${name} is revoked`]);
}

export async function policy(flags: Flags): Promise<void> {
  const given = policyOf(flags);
  const setsUp = flags.reset === true || hasAny(given);
  sayJson(
    await withBundles(flags, (bundles) => (setsUp ? bundles.setPolicy(given, CALLER) : bundles.policy()), {
      setsUp,
    }),
  );
}

export async function serve(what: string, flags: Flags): Promise<void> {
  if ([...(flags.secret ?? []), ...(flags.trust ?? [])].some((text) => /(?:^|=)-$/.test(text)))
    throw new TrustError('InvalidSetting', "standard input is the client's; use a file or --secret-env");
  takeStandardInput();
  const file = FILE.test(what) ? readBundle(what, flags) : undefined;
  const terms = termsOf(flags);
  const stopping = new AbortController();
  const stop = (): void => stopping.abort();
  // A client that has died must not keep the instance from getting its last PLC.
  process.stdout.removeAllListeners('error').on('error', stop);
  // Clients often end their servers with SIGKILL, which leaves a folder behind.
  await sweepScratch(() => {});

  const work = async (bundles: Bundles, authority: Authority, host: Host): Promise<void> => {
    const admitted = file
      ? await admitting(flags, () => bundles.admit(file, terms, CALLER))
      : hasAny(terms) && (await bundles.configure(what, terms, CALLER));
    // Not sooner: an admission can take minutes, and has no instance to end in good order.
    process.on('SIGINT', stop).on('SIGTERM', stop).on('SIGHUP', stop);
    const bundle = await bundles.checkOut(admitted ? referenceOf(admitted.bundle) : what, CALLER);
    await serveBundle(bundle, {
      authority,
      host,
      client: { input: process.stdin, output: process.stdout },
      lineBytes: bundles.limits.messageBytes,
      signal: stopping.signal,
      started: (id) => warn(`serving ${referenceOf(bundle.info)} as ${id}`),
    }).finally(bundle.release);
  };
  await withBundles(flags, work, { setsUp: file !== undefined }).finally(() => process.stdin.destroy());
}

function withBundles<T>(
  flags: Flags,
  work: (bundles: Bundles, authority: Authority, host: Host) => Promise<T>,
  { setsUp = false } = {},
): Promise<T> {
  const { data, database, sandbox, showOutput, moduleMemory, moduleStorage } = flags;
  const allowance = allowanceOf([
    { name: 'Memory', maximum: moduleMemory },
    { name: 'Storage', maximum: moduleStorage },
  ]);
  const host = { level: chooseLevel(sandbox), hidden: [data], allowance, showOutput };
  return withAuthority({ data, database, mustExist: !setsUp }, (authority) =>
    work(new Bundles(authority, host, storeLimitsOf(flags)), authority, host),
  );
}

/** What the server prints would run into the line of progress. */
function admitting<T>({ showOutput }: Flags, work: () => Promise<T>): Promise<T> {
  return showOutput ? work() : withProgress('checking the bundle and its tools', work);
}

function storeLimitsOf(flags: Flags): StoreLimits {
  return withDefaults(DEFAULT_STORE_LIMITS, storeOptionsOf(flags).limits);
}

function readBundle(path: string, flags: Flags): Uint8Array {
  const limits = storeLimitsOf(flags);
  const file = within(path, () => readArgument(path, limits.archiveBytes));
  if (readHashes(flags, limits)?.includes(sha256Hex(file).toLowerCase()) === false)
    throw new TrustError('InvalidPackageHash', `${path}: its SHA-256 is not one that the listing states`);
  return file;
}

function hasAny(members: object): boolean {
  return Object.values(members).some((value) => value !== undefined);
}

function showDetails(details: BundleDetails, { json }: Flags): void {
  const { bundle, tools, hiddenTools, warnings } = details;
  report(json, details, [
    lineOf(bundle),
    `  permissions: ${describePermissions(bundle.permissions)}`,
    `  tools: ${tools.join(' ')}`,
    ...(hiddenTools.length > 0 ? [`  hidden tools: ${hiddenTools.join(' ')}`] : []),
    ...warnings.map((warning) => `  warning: ${warning}`),
  ]);
}

function lineOf(info: BundleInfo): string {
  const { kind, state, signature, level } = info;
  return `${referenceOf(info)}  ${state}  ${kind === 'remote' ? kind : `signature ${signature}  level ${level}`}`;
}
