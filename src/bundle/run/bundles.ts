import { isDeepStrictEqual } from 'node:util';
import type { Authority } from '../../authority/authority.js';
import type { Caller } from '../../authority/caller.js';
import type { Act } from '../../authority/commit.js';
import type { Reserve } from '../../authority/secure-storage.js';
import type { Areas } from '../../authority/storage-areas.js';
import { sha256Hex } from '../../crypto/hash.js';
import { formatTime } from '../../encoding/time.js';
import { asRefusal, quote, TrustError } from '../../errors.js';
import type {
  BundleDetails,
  BundleInfo,
  BundlePolicy,
  BundleTerms,
  Evidence,
} from '../../generated/types.js';
import { checkSize, withDefaults } from '../../limits.js';
import { DEFAULT_STORE_LIMITS, type StoreLimits } from '../../store/limits.js';
import { referenceOf } from '../../store/releases.js';
import { makeScratch, removeScratch, withScratch } from '../../store/scratch.js';
import { isZip } from '../check.js';
import { withServedTools } from '../mtf/report.js';
import { evidenceOf } from './evidence.js';
import { examineBundle } from './local.js';
import { needsOf } from './needs.js';
import type { Examination, Offer, Plan } from './offer.js';
import { describePermissions } from './permissions.js';
import { checkList, namesOf, type Pin } from './pin.js';
import {
  areasOf,
  checkClaim,
  type Dossier,
  detailsOf,
  ENTRIES,
  type Entry,
  findEntry,
  inState,
  RESERVE,
  readDossier,
  readPolicy,
  sorted,
  writeDossier,
  writePolicy,
} from './records.js';
import { examineRemote } from './remote.js';
import type { Host } from './server.js';
import { checkLevel, mergeTerms, plain, readPolicyRequest, readTerms } from './terms.js';
import { doubtsAbout, findPin } from './trial.js';

/** A bundle that has been checked again, and unpacked into a private folder. */
export interface CheckedOut {
  readonly info: BundleInfo;
  readonly plan: Plan;
  readonly pin: Pin;
  /** The extensions that its client must have. */
  readonly needs: readonly string[];
  readonly evidence: readonly Evidence[];
  /** Throws if it may no longer run as it was started. It is cheap unless the policy has changed. */
  checkCurrent(): Promise<void>;
  /** Keeps it from starting until the operator has pinned its tools anew. */
  suspend(why: TrustError): Promise<void>;
  /** Deletes the folder. */
  release(): Promise<void>;
}

interface Kept {
  readonly entry: Entry;
  readonly dossier: Dossier;
}

/** The Store's second kind of package: MCP Bundles and remotes. A reference is `name@version`, or `name` for the highest. */
export class Bundles {
  readonly limits: StoreLimits;
  readonly #authority: Authority;
  readonly #host: Host;
  readonly #reserve: Reserve;

  constructor(authority: Authority, host: Host, limits?: Partial<StoreLimits>) {
    this.limits = withDefaults(DEFAULT_STORE_LIMITS, limits);
    this.#authority = authority;
    this.#host = host;
    this.#reserve = authority.storage.reserve(...RESERVE);
  }

  policy(): Promise<BundlePolicy> {
    return this.#reserve.read(readPolicy);
  }

  /** It binds the bundles that have been admitted too, and those that are running. */
  async setPolicy(body: unknown, { actor }: Caller): Promise<BundlePolicy> {
    const policy = await readPolicyRequest(body);
    return this.#reserve.decide(
      { actor, operation: 'SetBundlePolicy', target: 'bundles' },
      async (areas, commit) => {
        await writePolicy(areas, policy);
        commit.note(noteOf(policy, describePermissions(policy.permissions ?? {})));
        return policy;
      },
    );
  }

  /** Checks a `.mcpb` or a `server.json`, runs it to pin its tools, and keeps it. For a file that is kept, it is `configure`. */
  async admit(bytes: Uint8Array, terms: unknown, { actor }: Caller): Promise<BundleDetails> {
    checkSize('the bundle', bytes.length, this.limits.archiveBytes);
    const file = Buffer.from(bytes);
    const sha256 = sha256Hex(file).toLowerCase();
    return this.#decide({ actor, operation: 'AdmitBundle', target: sha256 }, terms, async (areas) => {
      const entries = await ENTRIES.read(areas);
      const same = entries.find(({ info }) => info.sha256 === sha256);
      return { file, kept: same && (await find(areas, referenceOf(same.info))) };
    });
  }

  /** Changes its terms. Those of its processes that run under the old ones end. */
  configure(reference: string, terms: unknown, { actor }: Caller): Promise<BundleDetails> {
    return this.#decide({ actor, operation: 'ConfigureBundle', target: reference }, terms, (areas) =>
      load(areas, reference),
    );
  }

  list(): Promise<BundleInfo[]> {
    return this.#reserve.read(async (areas) => sorted(await ENTRIES.read(areas)).map(({ info }) => info));
  }

  async describe(reference: string): Promise<BundleDetails> {
    const { entry, dossier } = await this.#reserve.read((areas) => find(areas, reference));
    return detailsOf(entry, dossier);
  }

  /** Ends its processes, and deletes its file and settings. A bare name means every version. Each stays taken. */
  revoke(reference: string, { actor }: Caller): Promise<void> {
    return this.#reserve.decide({ actor, operation: 'RevokeBundle', target: reference }, async (areas) => {
      const entries = await ENTRIES.read(areas);
      const first = findEntry(entries, reference);
      const goes = (entry: Entry): boolean =>
        entry === first || (entry.info.name === reference && entry.info.state !== 'revoked');
      for (const { info } of entries.filter(goes))
        for (const area of Object.values(areasOf(info))) await areas.delete(area);
      await ENTRIES.write(
        areas,
        entries.map((entry) => (goes(entry) ? inState(entry, 'revoked') : entry)),
      );
    });
  }

  /** Holds it to its hash, its signature and the policy again. The caller must `release` it. */
  async checkOut(reference: string, caller: Caller): Promise<CheckedOut> {
    const folder = await makeScratch();
    try {
      return await this.#checkOut(reference, folder, caller);
    } catch (error) {
      await removeScratch(folder);
      return this.#refuse({ actor: caller.actor, operation: 'CheckOutBundle', target: reference }, error);
    }
  }

  async #checkOut(reference: string, folder: string, caller: Caller): Promise<CheckedOut> {
    let policy = await this.policy();
    const { file, kept } = await this.#reserve.read((areas) => load(areas, reference));
    const { entry, dossier } = kept;
    checkNotSuspended(entry);
    const offer = await this.#examineKept(file, dossier, policy, folder);
    const info = { ...entry.info, ...offer.facts, level: entry.info.level };
    const plan = this.#plan(offer, folder);
    const exact = referenceOf(info);
    return {
      info,
      plan,
      pin: dossier.pin,
      needs: needsOf(offer.manifest),
      evidence: evidenceOf(info, dossier, plan),
      checkCurrent: async () => {
        const [now, present] = await this.#reserve.read(
          async (areas) => [findEntry(await ENTRIES.read(areas), exact), await readPolicy(areas)] as const,
        );
        checkNotSuspended(now);
        if (now.revision !== entry.revision)
          throw new TrustError(
            'WorkflowStopped',
            `the terms of ${quote(exact)} have changed; start it again`,
          );
        if (isDeepStrictEqual(present, policy)) return;
        await this.#examineKept(
          (await this.#reserve.read((areas) => load(areas, exact))).file,
          dossier,
          present,
        );
        policy = present;
      },
      suspend: (why) => this.#suspend(entry, why, caller),
      release: () => removeScratch(folder),
    };
  }

  #suspend({ info, revision }: Entry, why: TrustError, { actor }: Caller): Promise<void> {
    return this.#reserve.decide(
      { actor, operation: 'SuspendBundle', target: referenceOf(info) },
      async (areas, commit) => {
        const isMeant = (entry: Entry): boolean =>
          entry.info.sha256 === info.sha256 && entry.revision === revision && entry.info.state === 'admitted';
        const entries = await ENTRIES.read(areas);
        await ENTRIES.write(
          areas,
          entries.map((entry) => (isMeant(entry) ? inState(entry, 'suspended') : entry)),
        );
        commit.note({ cause: why.message });
      },
    );
  }

  async #decide(
    act: Act,
    body: unknown,
    get: (areas: Areas) => Promise<{ file: Uint8Array; kept?: Kept }>,
  ): Promise<BundleDetails> {
    const news = await readTerms(body);
    const judge = async (folder: string) => {
      const { file, kept } = await this.#reserve.read(get);
      return { file, kept, judged: await this.#judge(file, kept, news, folder) };
    };
    const { file, kept, judged } = await withScratch(judge).catch((error) => this.#refuse(act, error));
    const { entry, dossier } = judged;
    if (judged === kept) return detailsOf(entry, dossier);
    return this.#reserve.decide({ ...act, target: referenceOf(entry.info) }, async (areas, commit) => {
      const entries = await ENTRIES.read(areas);
      const present = entries.find(({ info }) => info.sha256 === entry.info.sha256);
      const others = entries.filter((other) => other !== present);
      if (present && !isDeepStrictEqual(present, kept?.entry)) return joinRival(areas, present, dossier);
      checkClaim(others, entry.info);
      if (!kept) {
        this.#checkRoom(areas, others, file.length);
        await areas.put(areasOf(entry.info).file, file);
      }
      await writeDossier(areas, entry, dossier);
      await ENTRIES.write(areas, [...others, entry]);
      const { sha256, signature, signer = '', level, permissions } = entry.info;
      const unenforced = dossier.terms.acceptUnenforced?.join(',') ?? '';
      commit.note({
        sha256,
        signature,
        signer,
        level,
        unenforced,
        ...noteOf(dossier.terms, describePermissions(permissions)),
      });
      return detailsOf(entry, dossier);
    });
  }

  /** Returns `kept` itself if nothing would change. No code runs before the policy has let it in. */
  async #judge(file: Uint8Array, kept: Kept | undefined, news: BundleTerms, folder: string): Promise<Kept> {
    const standing = news.repin ? undefined : kept;
    const isKept = (terms: BundleTerms): boolean => isDeepStrictEqual(plain(terms), standing?.dossier.terms);
    const merged = mergeTerms(kept?.dossier.terms ?? {}, news);
    if (standing) checkNotSuspended(standing.entry);
    // A client gives the same terms at every start, and the check-out will examine the file.
    if (standing && isKept(merged)) return standing;
    const policy = await this.policy();
    const offer = await this.#examine(file, { policy, terms: merged, news, folder });
    const { facts, manifest, warnings, terms } = offer;
    if (standing && isKept(terms)) return standing;
    checkClaim(await this.#reserve.read((areas) => ENTRIES.read(areas)), facts);
    checkLevel(offer.report, policy, terms);
    const pin = await findPin(offer, this.#plan(offer, folder), this.#host, this.limits.messageBytes);
    if (standing) checkSameTools(standing.dossier.pin, pin);
    const report = offer.report && manifest && withServedTools(offer.report, manifest, namesOf(pin.tools));
    checkLevel(report, policy, terms);
    const admittedAt = kept?.entry.info.admittedAt ?? formatTime(this.#authority.clock());
    const info = { ...facts, level: report?.compliance.level ?? 0, state: 'admitted', admittedAt } as const;
    return {
      entry: { info, revision: (kept?.entry.revision ?? 0) + 1 },
      dossier: { terms: plain(terms), pin, report, warnings: [...warnings, ...doubtsAbout(pin)] },
    };
  }

  async #examineKept(
    file: Uint8Array,
    { terms, report }: Dossier,
    policy: BundlePolicy,
    folder?: string,
  ): Promise<Offer> {
    const offer = await this.#examine(file, { policy, terms, news: {}, folder });
    for (const each of [report, offer.report]) checkLevel(each, policy, terms);
    return offer;
  }

  async #examine(file: Uint8Array, what: Omit<Examination, 'limits' | 'clock'>): Promise<Offer> {
    const examination = { ...what, limits: this.limits, clock: this.#authority.clock };
    // What is neither is judged as a bundle, since one with a damaged start is the likelier mistake.
    return isZip(file) || !looksLikeJson(file)
      ? examineBundle(file, examination)
      : examineRemote(file, examination);
  }

  #plan(offer: Offer, folder: string): Plan {
    return offer.plan({ folder, isSandboxed: this.#host.level === 'bubblewrap', hidden: this.#host.hidden });
  }

  #checkRoom(areas: Areas, others: readonly Entry[], bytes: number): void {
    const { storeVersions, storeBytes } = this.limits;
    const sizes = others.map(({ info }) =>
      info.state === 'revoked' ? 0 : areas.info(areasOf(info).file).size,
    );
    if (others.length >= storeVersions || sizes.reduce((sum, size) => sum + size, bytes) > storeBytes)
      throw new TrustError(
        'CapacityExceeded',
        `bundles are limited to ${storeVersions} versions and ${storeBytes} bytes`,
      );
  }

  async #refuse(act: Act, error: unknown): Promise<never> {
    const refusal = asRefusal(error);
    if (refusal.code !== 'NotFound') await this.#authority.record(act, refusal);
    throw refusal;
  }
}

async function find(areas: Areas, reference: string): Promise<Kept> {
  const entry = findEntry(await ENTRIES.read(areas), reference);
  return { entry, dossier: await readDossier(areas, entry) };
}

async function load(areas: Areas, reference: string): Promise<{ file: Uint8Array; kept: Kept }> {
  const kept = await find(areas, reference);
  const file = await areas.get(areasOf(kept.entry.info).file);
  if (sha256Hex(file).toLowerCase() !== kept.entry.info.sha256)
    throw new TrustError('InvalidPackageHash', `${quote(reference)} is not the file that was admitted`);
  return { file, kept };
}

/** Two clients that start together make the same change, and both may go on. */
async function joinRival(areas: Areas, present: Entry, { terms, pin }: Dossier): Promise<BundleDetails> {
  const theirs = present.info.state === 'admitted' && (await readDossier(areas, present));
  if (theirs && isDeepStrictEqual([theirs.terms, theirs.pin], [terms, pin]))
    return detailsOf(present, theirs);
  throw new TrustError('Unavailable', 'someone else has just changed this bundle; try again');
}

function checkNotSuspended({ info, isRestored }: Entry): void {
  if (info.state !== 'suspended') return;
  const [code, cause] = isRestored
    ? (['RevokedBundle', 'it may have been revoked after the backup that was restored'] as const)
    : (['ToolsChanged', 'its tools changed'] as const);
  throw new TrustError(
    code,
    `${quote(referenceOf(info))} is suspended, since ${cause}; "ptf bundle configure --repin" lifts that`,
  );
}

function checkSameTools(pinned: Pin, found: Pin): void {
  try {
    checkList(pinned, found.tools);
  } catch (error) {
    throw new TrustError('ToolsChanged', `${asRefusal(error).message}; to accept that, give --repin`);
  }
}

function looksLikeJson(file: Uint8Array): boolean {
  return /^[\s\0\xef\xbb\xbf\xfe\xff]*\{/.test(Buffer.from(file.subarray(0, 256)).toString('latin1'));
}

/** For the audit log, which gets no setting and no path. */
function noteOf({ allowUnsigned, minLevel }: BundlePolicy, permissions: string): Record<string, string> {
  return plain({
    permissions,
    allowUnsigned: allowUnsigned?.toString(),
    minLevel: minLevel?.toString(),
  }) as Record<string, string>;
}
