import type { Authority } from '../../authority/authority.js';
import type { Caller } from '../../authority/caller.js';
import type { Reserve } from '../../authority/secure-storage.js';
import { sha256Hex } from '../../crypto/hash.js';
import type { BundleDetails, BundleInfo, BundlePolicy } from '../../generated/types.js';
import { checkSize, withDefaults } from '../../limits.js';
import { DEFAULT_STORE_LIMITS, type StoreLimits } from '../../store/limits.js';
import { referenceOf, sorted } from '../../store/references.js';
import { admit } from './admission.js';
import { type CheckedOut, checkOut } from './check-out.js';
import type { Keeper } from './keeper.js';
import {
  areasOf,
  detailsOf,
  ENTRIES,
  type Entry,
  findEntry,
  findKept,
  inState,
  loadKept,
  RESERVE,
  readPolicy,
  writePolicy,
} from './records.js';
import type { Host } from './server.js';
import { noteOf, readPolicyRequest } from './terms.js';

/** The Store's second kind of package: MCP Bundles and remotes. A reference is `name@version`, or `name` for the highest. */
export class Bundles {
  readonly limits: StoreLimits;
  readonly #keeper: Keeper;
  readonly #reserve: Reserve;

  constructor(authority: Authority, host: Host, limits?: Partial<StoreLimits>) {
    this.limits = withDefaults(DEFAULT_STORE_LIMITS, limits);
    this.#reserve = authority.storage.reserve(...RESERVE);
    this.#keeper = { authority, reserve: this.#reserve, host, limits: this.limits };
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
        commit.note(noteOf(policy));
        return policy;
      },
    );
  }

  /** Checks a `.mcpb` or a `server.json`, runs it to pin its tools, and keeps it. For a file that is kept, it is `configure`. */
  async admit(bytes: Uint8Array, terms: unknown, { actor }: Caller): Promise<BundleDetails> {
    checkSize('the bundle', bytes.length, this.limits.archiveBytes);
    const file = Buffer.from(bytes);
    const sha256 = sha256Hex(file).toLowerCase();
    return admit(this.#keeper, { actor, operation: 'AdmitBundle', target: sha256 }, terms, async (areas) => {
      const entries = await ENTRIES.read(areas);
      const same = entries.find(({ info }) => info.sha256 === sha256);
      return { file, kept: same && (await findKept(areas, referenceOf(same.info))) };
    });
  }

  /** Changes its terms. Those of its processes that run under the old ones end. */
  configure(reference: string, terms: unknown, { actor }: Caller): Promise<BundleDetails> {
    return admit(this.#keeper, { actor, operation: 'ConfigureBundle', target: reference }, terms, (areas) =>
      loadKept(areas, reference),
    );
  }

  list(): Promise<BundleInfo[]> {
    return this.#reserve.read(async (areas) => sorted(await ENTRIES.read(areas)).map(({ info }) => info));
  }

  async describe(reference: string): Promise<BundleDetails> {
    const { entry, dossier } = await this.#reserve.read((areas) => findKept(areas, reference));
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
  checkOut(reference: string, caller: Caller): Promise<CheckedOut> {
    return checkOut(this.#keeper, reference, caller);
  }
}
