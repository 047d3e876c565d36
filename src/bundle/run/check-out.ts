import { isDeepStrictEqual } from 'node:util';
import type { Caller } from '../../authority/caller.js';
import { quote, TrustError } from '../../errors.js';
import type { BundleInfo, BundlePolicy, Evidence } from '../../generated/types.js';
import { referenceOf } from '../../store/references.js';
import { recordingRefusal } from '../../store/refusals.js';
import { holdScratch } from '../../store/scratch.js';
import { evidenceOf } from './evidence.js';
import { examine, type Keeper, planOf } from './keeper.js';
import { needsOf } from './needs.js';
import type { Offer, Plan } from './offer.js';
import type { Pin } from './pin.js';
import {
  checkNotSuspended,
  type Dossier,
  ENTRIES,
  type Entry,
  findEntry,
  inState,
  type Kept,
  loadKept,
  readPolicy,
} from './records.js';
import { checkLevel } from './terms.js';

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

export function checkOut(keeper: Keeper, reference: string, { actor }: Caller): Promise<CheckedOut> {
  const unpack = async (folder: string): Promise<Omit<CheckedOut, 'release'>> => {
    const policy = await keeper.reserve.read(readPolicy);
    const { file, kept } = await keeper.reserve.read((areas) => loadKept(areas, reference));
    const { entry, dossier } = kept;
    checkNotSuspended(entry);
    const offer = await examineAgain(keeper, file, dossier, policy, folder);
    const info = { ...entry.info, ...offer.facts, level: entry.info.level };
    const plan = planOf(keeper, offer, folder);
    return {
      info,
      plan,
      pin: dossier.pin,
      needs: needsOf(offer.manifest),
      evidence: evidenceOf(info, dossier, plan),
      checkCurrent: checkerOf(keeper, kept, policy),
      suspend: (why) => suspend(keeper, entry, why, actor),
    };
  };
  const act = { actor, operation: 'CheckOutBundle', target: reference };
  return recordingRefusal(keeper.authority, act, holdScratch(unpack));
}

/** The kept report knows the server's own list of tools, and a new one has the present controls. Both must do. */
async function examineAgain(
  keeper: Keeper,
  file: Uint8Array,
  { terms, report }: Dossier,
  policy: BundlePolicy,
  folder?: string,
): Promise<Offer> {
  const offer = await examine(keeper, file, { policy, terms, news: {}, folder });
  for (const each of [report, offer.report]) checkLevel(each, policy, terms);
  return offer;
}

function checkerOf(keeper: Keeper, { entry, dossier }: Kept, policy: BundlePolicy): () => Promise<void> {
  const reference = referenceOf(entry.info);
  let passed = policy;
  return async () => {
    const [now, present] = await keeper.reserve.read(
      async (areas) => [findEntry(await ENTRIES.read(areas), reference), await readPolicy(areas)] as const,
    );
    checkNotSuspended(now);
    if (now.revision !== entry.revision)
      throw new TrustError(
        'WorkflowStopped',
        `the terms of ${quote(reference)} have changed; start it again`,
      );
    if (isDeepStrictEqual(present, passed)) return;
    const { file } = await keeper.reserve.read((areas) => loadKept(areas, reference));
    await examineAgain(keeper, file, dossier, present);
    passed = present;
  };
}

/** It leaves a later revision alone, whose tools the operator may have pinned anew. */
function suspend(
  { reserve }: Keeper,
  { info, revision }: Entry,
  why: TrustError,
  actor: string,
): Promise<void> {
  return reserve.decide(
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
