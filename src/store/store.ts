import type { Authority } from '../authority/authority.js';
import type { Caller } from '../authority/caller.js';
import type { Act, Commit } from '../authority/commit.js';
import { openReserve, type Reserve } from '../authority/secure-storage.js';
import { formatTime } from '../encoding/time.js';
import { asRefusal, quote, TrustError } from '../errors.js';
import type { PackageInfo } from '../generated/types.js';
import { checkSize, withDefaults } from '../limits.js';
import type { Workflow } from '../metadata/workflow.js';
import { checkRoom, DEFAULT_STORE_LIMITS, type StoreLimits } from './limits.js';
import { digestOf } from './manifest.js';
import { Package } from './package.js';
import { checkPublisher, PUBLISHERS, Publishers } from './publishers.js';
import { referenceOf } from './references.js';
import { recordingRefusal } from './refusals.js';
import { available, checkClaim, findRelease, RELEASES } from './releases.js';
import { holdScratch, withScratch } from './scratch.js';
import { type Origin, obtain, readSources, type Source, type Sources } from './sources.js';
import { describePorts, loadPackaged, type Ports } from './workflow.js';

const ADMIT = 'AdmitPackage';
const CONTROLLER: Caller = { actor: 'controller' };
const LONGEST_DESCRIPTION = 1024;
const LONGEST_PORTS = 8192;
/** Admission applies the limits, so that a full Store can still distrust and remove. */
const RESERVE = ['store', { bytes: Infinity, areas: Infinity }] as const;

export interface StoreOptions {
  /** By name, the only places from which `fetch` downloads. */
  readonly sources?: Sources;
  readonly limits?: Partial<StoreLimits>;
}

/** A verified package in a private folder. */
export interface CheckedOut {
  readonly workflow: Workflow;
  readonly name: string;
  readonly version: string;
  /** Deletes the folder. */
  release(): Promise<void>;
}

/** Admits signed packages, and keeps them in Secure Storage. A reference is `name@version`, or `name` for the highest version. */
export class Store {
  readonly publishers: Publishers;
  readonly limits: StoreLimits;
  readonly #authority: Authority;
  readonly #reserve: Reserve;
  readonly #sources: ReadonlyMap<string, Source>;
  #admissions = 0;

  constructor(authority: Authority, { sources, limits }: StoreOptions = {}) {
    this.limits = Object.freeze(withDefaults(DEFAULT_STORE_LIMITS, limits));
    this.#authority = authority;
    this.#sources = readSources(sources);
    this.#reserve = authority.storage.reserve(...RESERVE);
    this.publishers = new Publishers(this.#reserve);
  }

  /** Checks the signature, every file and the metadata, and records the decision. Admitting the same package again changes nothing. */
  admit(archive: Uint8Array, { actor }: Caller): Promise<PackageInfo> {
    return this.#admit({ actor, operation: ADMIT, target: 'upload' }, async () => {
      checkSize('the archive', archive.length, this.limits.archiveBytes);
      return Buffer.from(archive);
    });
  }

  /** MPAI's GetAndParseArchive: gets an archive, and admits it. */
  fetch(origin: Origin, { actor }: Caller): Promise<PackageInfo> {
    const target = 'file' in origin ? origin.file : `${origin.source}:${origin.item}`;
    return this.#admit({ actor, operation: ADMIT, target }, async () =>
      asBuffer(await obtain(origin, this.#sources, this.limits)),
    );
  }

  /** By name, and then the newest version first. */
  list(): Promise<PackageInfo[]> {
    return this.#reserve.read(async (areas) => available(await RELEASES.read(areas)).map(({ info }) => info));
  }

  /** The same, with the ports of each package's workflow. */
  listWithPorts(): Promise<(PackageInfo & Partial<Ports>)[]> {
    return this.#reserve.read(async (areas) =>
      available(await RELEASES.read(areas)).map(({ info, ports }) => ({ ...info, ...ports })),
    );
  }

  /** Deletes `name@version`. The version and the name stay taken. */
  remove(reference: string, { actor }: Caller): Promise<void> {
    return this.#reserve.decide({ actor, operation: 'RemovePackage', target: reference }, async (areas) => {
      if (!reference.includes('@'))
        throw new TrustError(
          'MalformedRequest',
          `give the version too, as in ${quote(`${reference}@1.0.0`)}`,
        );
      const releases = await RELEASES.read(areas);
      const release = findRelease(releases, reference);
      await areas.delete(referenceOf(release.info));
      await RELEASES.write(areas, releases.with(releases.indexOf(release), { ...release, removed: true }));
    });
  }

  /** Unpacks a package, after checking its publisher, signature and hashes again. The caller must `release` it. */
  checkOut(reference: string, caller = CONTROLLER): Promise<CheckedOut> {
    return this.#recordingRefusal(reference, caller, this.#checkOut(reference));
  }

  /** One file, by its path in the manifest, after the same checks. It never touches the disk unencrypted. */
  async readFile(reference: string, path: string, caller = CONTROLLER): Promise<Uint8Array> {
    return (await this.#recordingRefusal(reference, caller, this.#open(reference))).read(path);
  }

  #recordingRefusal<T>(target: string, { actor }: Caller, work: Promise<T>): Promise<T> {
    return recordingRefusal(this.#authority, { actor, operation: 'CheckOutPackage', target }, work);
  }

  async #checkOut(reference: string): Promise<CheckedOut> {
    const verified = await this.#open(reference);
    const { Name: name, PackageVersion: version } = verified.manifest;
    return holdScratch(async (folder) => ({ workflow: await this.#unpack(verified, folder), name, version }));
  }

  async #admit(act: Act, getArchive: () => Promise<Buffer>): Promise<PackageInfo> {
    const { admissions } = this.limits;
    if (this.#admissions >= admissions)
      throw new TrustError('CapacityExceeded', `the limit of ${admissions} admissions at once is reached`);
    this.#admissions++;
    return this.#decide(act, getArchive).finally(() => this.#admissions--);
  }

  async #decide(act: Act, getArchive: () => Promise<Buffer>): Promise<PackageInfo> {
    const { archive, verified, workflow } = await this.#examine(getArchive).catch(async (error: unknown) => {
      await this.#authority.record(act, asRefusal(error));
      throw error;
    });
    const { Name: name, PackageVersion: version } = verified.manifest;
    const reference = referenceOf({ name, version });
    return this.#reserve.decide({ ...act, target: reference }, async (areas, commit) => {
      // The publisher may have lost its trust while the archive was being read.
      const publisher = checkPublisher(verified.manifest, await PUBLISHERS.read(areas)).id;
      const info = {
        name,
        version,
        workflow: workflow.name,
        description: workflow.description.slice(0, LONGEST_DESCRIPTION).toWellFormed(),
        publisher,
        admittedAt: formatTime(commit.now),
      };
      const ports = describePorts(workflow);
      const release = {
        info,
        digest: digestOf(verified.manifest),
        removed: false,
        ports: JSON.stringify(ports).length <= LONGEST_PORTS ? ports : undefined,
      };
      commit.note({ publisher, manifest: release.digest, from: act.target });
      const releases = await RELEASES.read(areas);
      const earlier = checkClaim(releases, release);
      if (earlier) return earlier.info;
      const sizes = releases.map((kept) => (kept.removed ? 0 : areas.info(referenceOf(kept.info)).size));
      checkRoom([...sizes, archive.length], this.limits);
      await areas.put(reference, archive);
      await RELEASES.write(areas, [...releases, release]);
      return info;
    });
  }

  async #examine(
    getArchive: () => Promise<Buffer>,
  ): Promise<{ archive: Buffer; verified: Package; workflow: Workflow }> {
    const archive = await getArchive();
    const verified = await Package.verify(archive, await this.publishers.list(), this.limits);
    return { archive, verified, workflow: await withScratch((folder) => this.#unpack(verified, folder)) };
  }

  async #open(reference: string): Promise<Package> {
    const { archive, publishers } = await this.#reserve.read(async (areas) => {
      const { info } = findRelease(await RELEASES.read(areas), reference);
      return {
        archive: asBuffer(await areas.get(referenceOf(info))),
        publishers: (await PUBLISHERS.read(areas)).filter(({ id }) => id === info.publisher),
      };
    });
    return Package.verify(archive, publishers, this.limits);
  }

  async #unpack(verified: Package, folder: string): Promise<Workflow> {
    await verified.unpack(folder);
    return loadPackaged(folder, verified.manifest.Workflow, this.limits);
  }
}

/** For a restore, which cannot know whom the operator has distrusted since. Returns how many there were. */
export async function distrustPublishers(commit: Commit): Promise<number> {
  const areas = await openReserve(commit, ...RESERVE);
  const { length } = await PUBLISHERS.read(areas);
  if (length > 0) await PUBLISHERS.write(areas, []);
  return length;
}

/** Without copying. */
function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
