import { quote } from '../../errors.js';
import { refuse } from '../../metadata/findings.js';
import type { Contents } from '../contents.js';
import { fault, type Observation, type Subject } from './control.js';
import { itemsOf, membersOf, textOf } from './members.js';
import { installedPackages } from './npm.js';

const FILES = ['sbom.json', 'sbom.cdx.json', 'sbom.spdx.json'];
const CYCLONEDX_VERSIONS = ['1.4', '1.5', '1.6'];

interface Part {
  readonly name: string;
  readonly version: string;
  readonly purl: string;
}

export function findSbom({ files }: Contents): string | undefined {
  return FILES.find((name) => files.has(name));
}

/** SC-01 */
export function* checkSbom({ contents }: Subject): Iterable<Observation> {
  const file = findSbom(contents) ?? refuse(`the bundle has none of ${FILES.join(', ')}`);
  const listed = new Set<string>();
  for (const { name, version, purl } of partsOf(membersOf(contents.json(file)))) {
    const present = { name, version, purl: /^pkg:[^/]+\/./.test(purl) };
    const missing = Object.entries(present).flatMap(([member, value]) => (value ? [] : member));
    if (missing.length > 0) yield fault(`the part ${quote(name)} has no ${missing.join(' or ')}`, file);
    listed.add(
      purl
        .replace(/[?#].*/s, '')
        .replace('%40', '@')
        .replace(/%2B/gi, '+'),
    );
  }
  for (const { folder, name, version } of installedPackages(contents))
    if (!listed.has(`pkg:npm/${name}@${version}`))
      yield fault(`the SBOM leaves out ${quote(`${name}@${version}`)}`, folder);
}

function partsOf(sbom: Record<string, unknown>): Iterable<Part> {
  if (sbom.bomFormat === 'CycloneDX' && CYCLONEDX_VERSIONS.includes(textOf(sbom.specVersion)))
    return componentsOf(sbom);
  if (textOf(sbom.spdxVersion).startsWith('SPDX-2.')) return spdxPackagesOf(sbom);
  return refuse(`the SBOM is neither CycloneDX ${CYCLONEDX_VERSIONS.join(', ')} nor SPDX 2`);
}

function* componentsOf({ components = [] }: Record<string, unknown>): Iterable<Part> {
  if (!Array.isArray(components)) refuse(`the SBOM's "components" is not a list`);
  for (const component of itemsOf(components)) {
    const { type, name, version, purl } = component;
    // Generators also list the files that they looked at, which have no version.
    if (type !== 'file') yield { name: textOf(name), version: textOf(version), purl: textOf(purl) };
    yield* componentsOf(component);
  }
}

function* spdxPackagesOf({ packages }: Record<string, unknown>): Iterable<Part> {
  if (!Array.isArray(packages)) refuse(`the SBOM's "packages" is not a list`);
  for (const { name, versionInfo, externalRefs, primaryPackagePurpose } of itemsOf(packages)) {
    const purl = itemsOf(externalRefs).find(
      ({ referenceType }) => referenceType === 'purl',
    )?.referenceLocator;
    if (primaryPackagePurpose !== 'FILE')
      yield { name: textOf(name), version: textOf(versionInfo), purl: textOf(purl) };
  }
}
