import { isDeepStrictEqual } from 'node:util';
import type { Act, Commit } from '../../authority/commit.js';
import type { Areas } from '../../authority/storage-areas.js';
import { formatTime } from '../../encoding/time.js';
import { asRefusal, TrustError } from '../../errors.js';
import type { BundleDetails, BundleTerms } from '../../generated/types.js';
import { checkRoom } from '../../store/limits.js';
import { referenceOf } from '../../store/references.js';
import { recordingRefusal } from '../../store/refusals.js';
import { withScratch } from '../../store/scratch.js';
import { withServedTools } from '../mtf/report.js';
import { examine, type Keeper, planOf } from './keeper.js';
import { checkList, namesOf, type Pin } from './pin.js';
import {
  areasOf,
  checkClaim,
  checkNotSuspended,
  type Dossier,
  detailsOf,
  ENTRIES,
  type Entry,
  type Kept,
  readDossier,
  readPolicy,
  writeDossier,
} from './records.js';
import { checkLevel, mergeTerms, noteOf, plain, readTerms } from './terms.js';
import { doubtsAbout, findPin } from './trial.js';

interface Candidate {
  readonly file: Uint8Array;
  /** What was on record when its examination began, if the file has been admitted before. */
  readonly kept?: Kept;
}

/** Admits a file under the terms in `body`, or lays those over the terms that it has. */
export async function admit(
  keeper: Keeper,
  act: Act,
  body: unknown,
  getCandidate: (areas: Areas) => Promise<Candidate>,
): Promise<BundleDetails> {
  const { authority, reserve } = keeper;
  const news = await readTerms(body);
  // The server may run for minutes, so it is judged outside the transaction that keeps the result.
  const judging = withScratch(async (folder) => {
    const candidate = await reserve.read(getCandidate);
    return { candidate, judged: await judge(keeper, candidate, news, folder) };
  });
  const { candidate, judged } = await recordingRefusal(authority, act, judging);
  if (judged === candidate.kept) return detailsOf(judged.entry, judged.dossier);
  return reserve.decide({ ...act, target: referenceOf(judged.entry.info) }, (areas, commit) =>
    keep(keeper, candidate, judged, areas, commit),
  );
}

/** Returns `kept` itself if nothing would change. No code runs before the policy has let it in. */
async function judge(
  keeper: Keeper,
  { file, kept }: Candidate,
  news: BundleTerms,
  folder: string,
): Promise<Kept> {
  const { authority, reserve, host, limits } = keeper;
  const standing = news.repin ? undefined : kept;
  const isKept = (terms: BundleTerms): boolean => isDeepStrictEqual(plain(terms), standing?.dossier.terms);
  const merged = mergeTerms(kept?.dossier.terms ?? {}, news);
  if (standing) checkNotSuspended(standing.entry);
  // A client gives the same terms at every start, and the check-out will examine the file.
  if (standing && isKept(merged)) return standing;
  const policy = await reserve.read(readPolicy);
  const offer = await examine(keeper, file, { policy, terms: merged, news, folder });
  const { facts, manifest, warnings, terms } = offer;
  if (standing && isKept(terms)) return standing;
  checkClaim(await reserve.read((areas) => ENTRIES.read(areas)), facts);
  checkLevel(offer.report, policy, terms);
  const pin = await findPin(offer, planOf(keeper, offer, folder), host, limits.messageBytes);
  if (standing) checkSameTools(standing.dossier.pin, pin);
  const report = offer.report && manifest && withServedTools(offer.report, manifest, namesOf(pin.tools));
  checkLevel(report, policy, terms);
  const admittedAt = kept?.entry.info.admittedAt ?? formatTime(authority.clock());
  const info = { ...facts, level: report?.compliance.level ?? 0, state: 'admitted', admittedAt } as const;
  return {
    entry: { info, revision: (kept?.entry.revision ?? 0) + 1 },
    dossier: { terms: plain(terms), pin, report, warnings: [...warnings, ...doubtsAbout(pin)] },
  };
}

async function keep(
  { limits }: Keeper,
  { file, kept }: Candidate,
  { entry, dossier }: Kept,
  areas: Areas,
  commit: Commit,
): Promise<BundleDetails> {
  const entries = await ENTRIES.read(areas);
  const present = entries.find(({ info }) => info.sha256 === entry.info.sha256);
  const others = entries.filter((other) => other !== present);
  if (present && !isDeepStrictEqual(present, kept?.entry)) return joinRival(areas, present, dossier);
  checkClaim(others, entry.info);
  if (!kept) {
    const sizes = others.map(({ info }) =>
      info.state === 'revoked' ? 0 : areas.info(areasOf(info).file).size,
    );
    checkRoom([...sizes, file.length], limits);
    await areas.put(areasOf(entry.info).file, file);
  }
  await writeDossier(areas, entry, dossier);
  await ENTRIES.write(areas, [...others, entry]);
  const { sha256, signature, signer = '', level, permissions } = entry.info;
  const unenforced = dossier.terms.acceptUnenforced?.join(',') ?? '';
  commit.note({ sha256, signature, signer, level, unenforced, ...noteOf({ ...dossier.terms, permissions }) });
  return detailsOf(entry, dossier);
}

/** Two clients that start together make the same change, and both may go on. */
async function joinRival(areas: Areas, present: Entry, { terms, pin }: Dossier): Promise<BundleDetails> {
  const theirs = present.info.state === 'admitted' && (await readDossier(areas, present));
  if (theirs && isDeepStrictEqual([theirs.terms, theirs.pin], [terms, pin]))
    return detailsOf(present, theirs);
  throw new TrustError('Unavailable', 'someone else has just changed this bundle; try again');
}

function checkSameTools(pinned: Pin, found: Pin): void {
  try {
    checkList(pinned, found.tools);
  } catch (error) {
    throw new TrustError('ToolsChanged', `${asRefusal(error).message}; to accept that, give --repin`);
  }
}
