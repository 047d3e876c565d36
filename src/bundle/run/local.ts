// A bundle's file as an offer.
import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { MODULE_FOLDER } from '../../aim/file-watch.js';
import { onDisk } from '../../encoding/files.js';
import { quote, TrustError } from '../../errors.js';
import type { BundlePolicy, BundleTerms, BundleValues } from '../../generated/types.js';
import { listed } from '../../metadata/findings.js';
import { realPath } from '../../sandbox/paths.js';
import { checkBundle } from '../check.js';
import { pathInBundle } from '../layout.js';
import { type Launch, launchOn, type Manifest, type Permissions } from '../manifest.js';
import type { Signature } from '../signer.js';
import type { Examination, Offer, Place, Plan } from './offer.js';
import { checkEnforced, permissionsOf, reachOf } from './permissions.js';
import { checkPlatform, findRuntime, type Runtime } from './runtime.js';
import { fillLaunch, givenValues, isPath, secretsOf, valuesOf } from './settings.js';
import { type Given, sharedPaths } from './shared-paths.js';

const NATIVE_OPTION = /^--(?:(?:allow[-_])?addons|openssl[-_]config)\b/;
const NATIVE_VARIABLE = /^(?:LD_.*|GCONV_PATH|OPENSSL_(?:CONF|ENGINES|MODULES))$/;

export async function examineBundle(file: Uint8Array, examination: Examination): Promise<Offer> {
  const { policy, folder: unpackTo, limits, clock } = examination;
  const trusted = [policy.trust, examination.terms.trust].filter(Boolean).join('\n');
  const checked = await checkBundle(file, { trusted, unpackTo, limits, clock });
  const { signature, sha256, level } = checked;
  if (signature.status === 'invalid')
    throw new TrustError('InvalidSignature', `the bundle is invalid: ${signature.problem}`);
  if (!checked.valid)
    throw new TrustError('MalformedPackage', `the bundle is invalid: ${listed(checked.errors, '; ')}`);
  const { manifest, report } = checked;
  const terms = withRealPaths(examination, manifest);
  checkSigner(signature, policy, terms);
  const permissions = permissionsOf(manifest.permissions, policy, terms);
  const { name, version } = manifest;
  const signer = 'signer' in signature ? signature.signer.fingerprint : undefined;
  return {
    facts: { name, version, kind: 'bundle', sha256, signature: signature.status, signer, level, permissions },
    manifest,
    report,
    terms,
    warnings: [...checked.warnings, ...warningsOf(manifest, terms)],
    plan: (place) => plan(manifest, permissions, terms, place),
  };
}

function checkSigner(signature: Signature, policy: BundlePolicy, terms: BundleTerms): void {
  if (signature.status === 'valid' || (terms.allowUnsigned ?? policy.allowUnsigned)) return;
  throw new TrustError(
    'UntrustedPublisher',
    signature.status === 'untrusted'
      ? `its signer, ${signature.signer.fingerprint}, is not trusted: ${signature.problem}; give its certificate with --trust`
      : 'it is not signed; to admit it all the same, give --allow-unsigned',
  );
}

/** Links are followed once, when a path is given. */
function withRealPaths({ terms, news }: Examination, { userConfig }: Manifest): BundleTerms {
  const real = (path: unknown): string => (path === '' ? '' : onDisk(() => realPath(String(path))));
  const inValues = (all: BundleValues = {}, given: BundleValues = {}): BundleValues => {
    const paths = Object.entries(given).filter(([key]) => isPath(userConfig.get(key)));
    return { ...all, ...Object.fromEntries(paths.map(([key, value]) => [key, [value].flat().map(real)])) };
  };
  return {
    ...terms,
    settings: inValues(terms.settings, news.settings),
    secrets: inValues(terms.secrets, news.secrets),
    share: news.share?.filter(Boolean).map(real) ?? terms.share,
  };
}

function plan(manifest: Manifest, permissions: Permissions, terms: BundleTerms, place: Place): Plan {
  const { folder, isSandboxed, hidden } = place;
  const { userConfig, compatibility } = manifest;
  checkPlatform(compatibility);
  const seenAs = isSandboxed ? MODULE_FOLDER : folder;
  const written = launchOf(manifest);
  const values = valuesOf(userConfig, givenValues(terms, userConfig), seenAs);
  const { command, args, env } = fillLaunch(written, userConfig, values, seenAs);
  if (secretKeysIn([written.command], terms).length > 0)
    throw new TrustError('MalformedMetadata', 'its command must not hold a secret');
  const own = ownProgram(written.command, folder);
  const runtime = own === undefined ? findRuntime(command, compatibility) : undefined;
  const program = runtime ? (isSandboxed ? runtime.inside : runtime.file) : join(seenAs, own ?? '');
  const given = givenPaths(manifest, terms);
  const passed = (terms.passEnv ?? []).flatMap((name) => {
    const value = process.env[name];
    return value === undefined ? [] : [[name, value] as const];
  });
  if (!runtime) demand(permissions, 'native', 'its server is a program of its own', 'required');
  if (given[0]) demand(permissions, 'filesystem', `${given[0].label} names a path`, 'read or =write');
  if (terms.passEnv?.length) demand(permissions, 'environment', '--pass-env names a variable', 'read');
  const isNode = runtime?.kind === 'node';
  const shared = sharedPaths(given, hidden);
  return {
    folder,
    command: [program, ...(isNode && permissions.native === 'none' ? withoutAddons(args, env) : args)],
    env: new Map([...baseEnvironment(runtime, place, seenAs), ...passed, ...env]),
    reach: isSandboxed ? { ...reachOf(permissions), mounts: runtime?.mounts ?? [], shared } : undefined,
    unenforced: checkEnforced(permissions, { isSandboxed, isNode }, terms),
    secrets: [...secretsOf(terms), ...passed.map(([, value]) => value)],
  };
}

/** Version 0.4 lets a `uv` server leave its command to the host. */
function launchOf(manifest: Manifest): Launch {
  const { type, entryPoint } = manifest.server;
  const env = new Map(type === 'uv' ? [['UV_PROJECT_ENVIRONMENT', '/tmp/venv']] : []);
  const args = type === 'binary' ? [] : [...(type === 'uv' ? ['run'] : []), entryPoint];
  return (
    launchOn(manifest, process.platform) ?? { command: type === 'binary' ? entryPoint : type, args, env }
  );
}

function ownProgram(command: string, folder: string): string | undefined {
  const path = pathInBundle(command);
  return path && onDisk(() => statSync(join(folder, path), { throwIfNoEntry: false }))?.isFile()
    ? path
    : undefined;
}

/** Of two options Node takes the later, and it has no say in what is loaded before it starts. */
function withoutAddons(args: readonly string[], env: Launch['env']): string[] {
  const options = [...args, ...(env.get('NODE_OPTIONS')?.split(/[\s"]/) ?? [])];
  const cause =
    options.map((text) => NATIVE_OPTION.exec(text)?.[0]).find(Boolean) ??
    [...env.keys()].find((name) => NATIVE_VARIABLE.test(name));
  if (cause)
    throw new TrustError(
      'PolicyViolation:BundlePermissions',
      `it asks for native code with ${quote(cause)}; give --grant native=required`,
    );
  return ['--no-addons', ...args];
}

/** A default is the publisher's choice, and so opens nothing. */
function givenPaths({ userConfig }: Manifest, terms: BundleTerms): Given[] {
  const options = [...givenValues(terms, userConfig)].filter(([key]) => isPath(userConfig.get(key)));
  return [
    ...options.flatMap(([key, paths]) => paths.map((path) => ({ label: `the setting ${quote(key)}`, path }))),
    ...(terms.share ?? []).map((path) => ({ label: `--share ${quote(path)}`, path })),
  ];
}

function demand(permissions: Permissions, name: keyof Permissions, cause: string, value: string): void {
  if (permissions[name] === 'none')
    throw new TrustError(
      'PolicyViolation:BundlePermissions',
      `${cause}, and it has ${name}=none; give --grant ${name}=${value}`,
    );
}

function baseEnvironment(
  runtime: Runtime | undefined,
  { isSandboxed }: Place,
  seenAs: string,
): [string, string][] {
  const path = `${dirname(process.execPath)}:/usr/local/bin:/usr/bin:/bin`;
  // Bundles that run `python -m` expect their host to look in these.
  const python = { PYTHONPATH: `${seenAs}/deps:${seenAs}/src`, PYTHONUNBUFFERED: '1', PYTHONUTF8: '1' };
  return Object.entries({
    ...(isSandboxed ? { HOME: '/tmp' } : { PATH: path }),
    ...(runtime?.kind === 'python' && python),
  });
}

function warningsOf(manifest: Manifest, terms: BundleTerms): string[] {
  const given = givenValues(terms, manifest.userConfig);
  const unshared = [...manifest.userConfig].filter(
    ([key, option]) => isPath(option) && option.default?.toString() && !given.has(key),
  );
  const hiding = terms.hiddenTools ? [] : (manifest.upjack?.entities.filter(({ tools }) => tools) ?? []);
  return [
    ...hiding.map(
      ({ name }) =>
        `the entity ${quote(name)} may hide tools that its pages call; allow each with --hidden-tool`,
    ),
    ...unshared.map(([key]) => `the server cannot see the default path of ${quote(key)} until you set it`),
    ...secretKeysIn(launchOf(manifest).args, terms).map(
      (key) =>
        `the server takes the secret ${quote(key)} as an argument, which this machine's users can read`,
    ),
  ];
}

function secretKeysIn(texts: readonly string[], { secrets = {} }: BundleTerms): string[] {
  return Object.keys(secrets).filter((key) => texts.some((text) => text.includes(`\${user_config.${key}}`)));
}
