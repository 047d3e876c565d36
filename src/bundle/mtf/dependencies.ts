import { basename } from 'node:path/posix';
import { quote } from '../../errors.js';
import { isMainRegistry, parseUrl } from '../hosts.js';
import { isDependency } from '../layout.js';
import { launchesOf } from '../manifest.js';
import { fault, gap, type Observation, type Subject } from './control.js';
import { type Ecosystem, type Lockfile, lockfilesOf, REQUIREMENTS } from './lockfiles.js';
import { membersOf } from './members.js';
import { installedPackages } from './npm.js';
import { isSemver } from './semver.js';

const FETCHER = /(?:^|[/\\])(?:npx|pnpx|bunx|uvx|pipx)(?:\.cmd|\.exe)?$/;
const PYTHON_DEPENDENCIES = /(?:^|\/)(?:pyproject\.toml$|requirements\.txt$|site-packages\/)|\.dist-info\//;
const PINNED_REQUIREMENT = /^[\w.-]+(?:\[[\w.,\s-]*\])?\s*===?\s*[\w.!+-]+(?:$|[\s;])/;
const ADDRESS = /(?<![\w+.-])(?:[a-z][\w+.-]{0,20}:\/\/|git@|github:)[^\s"',}]*/gi;
const COMPILED = 'what a binary was built from cannot be seen';

/** SC-03 */
export function* checkPinning(subject: Subject): Iterable<Observation> {
  const unlocked = ecosystemsOf(subject);
  for (const { file, ecosystem, packages = [], lines = [] } of lockfilesOf(subject.contents)) {
    unlocked.delete(ecosystem);
    for (const { folder, version } of packages)
      if (!isSemver(version)) yield fault(`${quote(folder)} has no exact version`, file);
    for (const line of requirementsIn(file, lines))
      if (!PINNED_REQUIREMENT.test(line)) yield fault(`${nameIn(line)} has no exact version`, file);
  }
  for (const ecosystem of unlocked) yield fault(`the dependencies from ${ecosystem} have no lockfile`);
  if (fetchesAtStart(subject)) yield fault('its command fetches code at each start, which no lockfile binds');
  if (subject.manifest.server.type === 'binary') yield gap(COMPILED);
}

/** SC-04. A lockfile's hashes are of archives that a bundle does not hold, so only versions can be compared. */
export function* checkLockedHashes(subject: Subject): Iterable<Observation> {
  const { contents } = subject;
  const locked = new Map<string, string>();
  let hasNpmLockfile = false;
  for (const { file, packages, lines = [] } of lockfilesOf(contents)) {
    if (packages) hasNpmLockfile = true;
    for (const { folder, version, isHashed } of packages ?? []) {
      locked.set(folder, version);
      if (!isHashed) yield fault(`${quote(folder)} has no strong hash`, file);
    }
    for (const line of requirementsIn(file, lines))
      if (!line.includes('--hash=sha')) yield fault(`${nameIn(line)} has no hash`, file);
  }
  for (const { folder, version } of hasNpmLockfile ? installedPackages(contents) : [])
    if (locked.get(folder) !== version) yield fault('this package is not the one in the lockfile', folder);
  if (ecosystemsOf(subject).size > 0 || hasUnseenDependencies(subject))
    yield gap("the dependencies' files were not compared with their hashes: that needs the registry");
}

/** SC-05 */
export function* checkSources(subject: Subject): Iterable<Observation> {
  const unlocked = ecosystemsOf(subject);
  for (const lockfile of lockfilesOf(subject.contents)) {
    const { file, ecosystem } = lockfile;
    unlocked.delete(ecosystem);
    for (const address of addressesIn(lockfile))
      if (!isMainRegistry(ecosystem, address))
        yield fault(`${quote(originOf(address))} is not a main registry for ${ecosystem}`, file);
  }
  for (const ecosystem of unlocked)
    yield gap(`no lockfile says where the dependencies from ${ecosystem} came from`);
  if (hasUnseenDependencies(subject))
    yield gap('what is compiled in, or fetched at the start, cannot be seen');
}

function ecosystemsOf({ contents, manifest }: Subject): Set<Ecosystem> {
  const found = new Set<Ecosystem>(manifest.server.type === 'uv' ? ['pypi'] : []);
  for (const path of contents.files.keys()) {
    if (/(?:^|\/)node_modules\//.test(path)) found.add('npm');
    else if (PYTHON_DEPENDENCIES.test(path)) found.add('pypi');
    else if (basename(path) === 'package.json' && !isDependency(path)) {
      if (Object.keys(membersOf(membersOf(contents.json(path)).dependencies)).length > 0) found.add('npm');
    }
  }
  return found;
}

function fetchesAtStart({ manifest }: Subject): boolean {
  const launches = launchesOf(manifest);
  const uvArguments = new Set(launches.filter(({ command }) => command === 'uv').map(({ args }) => args));
  const commands = new Set(launches.map(({ command }) => command));
  return (
    [...commands].some((each) => FETCHER.test(each)) ||
    [...uvArguments].some((args) => args.includes('--with'))
  );
}

function hasUnseenDependencies(subject: Subject): boolean {
  return subject.manifest.server.type === 'binary' || fetchesAtStart(subject);
}

/** Options are left out, but for those that bring in further requirements. */
function requirementsIn(file: string, lines: readonly string[]): string[] {
  if (basename(file) !== REQUIREMENTS) return [];
  return lines.filter((line) => !line.startsWith('-') || /^-(?:[er]|-editable|-requirement)/.test(line));
}

/** Only the name, since the rest of a line may hold a token. */
function nameIn(requirement: string): string {
  return `the requirement ${quote(requirement.replace(/[^\w.-].*/s, ''))}`;
}

function* addressesIn({ packages = [], lines = [] }: Lockfile): Iterable<string> {
  // npm leaves the address out only where it is the configured registry.
  for (const { resolved, version } of packages)
    if (resolved || /^[\w+]+:/.test(version)) yield resolved || version;
  for (const line of lines) yield* line.match(ADDRESS) ?? [];
}

/** Without a user, path or query, any of which may hold a token. */
function originOf(address: string): string {
  const url = parseUrl(address);
  return url?.host ? `${url.protocol}//${url.host}` : address.replace(/[:@/].*/s, '');
}
