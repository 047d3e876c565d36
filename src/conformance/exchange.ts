import type { PublicKey } from '../crypto/keys.js';
import { randomId } from '../crypto/random.js';
import { canonicalBytes, canonicalize } from '../encoding/canonical.js';
import { isObject, parseJson } from '../encoding/json.js';
import { DAY } from '../encoding/time.js';
import { checkAnnouncement, createAgreementKey } from '../envelope/agreement.js';
import { Custodian } from '../envelope/custodian.js';
import { Opener } from '../envelope/opener.js';
import { Sealer } from '../envelope/sealer.js';
import { chooseSuite } from '../envelope/stream.js';
import { asRefusal, type Reason } from '../errors.js';
import { createExchangeMetadata, type Terms } from '../objects/data-terms.js';
import type { Identity } from '../objects/identity.js';
import type { Scene } from './scene.js';

const DATA_TYPE = 'Dataset';
const THIRD_PARTY = 'PI-C';
const WEEK = 7 * DAY;
const PROTECTED = { encrypted: true, signed: true };

/** What was seen of the data, under the names of MPAI's cases. */
export interface Handling {
  readonly DataSent: boolean;
  readonly ConfidentialityControlsApplied?: boolean;
  readonly IntegrityControlsApplied?: boolean;
  readonly OnwardSharingAllowed?: boolean;
  readonly RetentionEnforced?: boolean;
}

interface Sending {
  /** PI-B, as PI-A has come to know it. */
  readonly peer: Identity;
  readonly requesterKey: PublicKey;
  readonly terms: Terms | undefined;
  readonly now: number;
}

/** PI-A seals data for PI-B, which opens it and then tries all that terms can forbid. */
export async function exchangeData({ a, b }: Scene, sending: Sending): Promise<Handling> {
  const { peer, requesterKey, terms, now } = sending;
  const stream = { run: randomId(), sender: a.id, port: 'Out', dataTypes: [DATA_TYPE], readers: [peer.id] };
  const agreementKey = await createAgreementKey(b, stream.run);
  const sealer = new Sealer({
    stream,
    sender: a,
    readers: [checkAnnouncement(agreementKey.announcement, peer, stream.run)],
    issuer: 'urn:mpai-ptf:conformance',
    suite: chooseSuite(),
    clock: () => now,
  });
  const opener = new Opener(stream, requesterKey, agreementKey);
  await opener.startEpoch(await sealer.startEpoch());

  const Content = randomId();
  const metadata = { dataId: randomId(), source: a.id, authorised: [peer.id, THIRD_PARTY], terms, now };
  const sent = { Content, DataXMData: createExchangeMetadata(metadata) };
  const message = sealer.seal(canonicalBytes(sent), DATA_TYPE);
  const hidden = !Buffer.from(message.payload).includes(Content);
  const altered = { ...message, payload: message.payload.map((byte) => byte ^ 1) };
  const tamperEvident = refuses('InvalidMessageHash', () => opener.open(altered));

  const received = parseJson(opener.open(message).plaintext);
  if (!isObject(received) || canonicalize(received) !== canonicalize(sent)) return { DataSent: false };
  let time = now;
  const custodian = new Custodian([b.id], () => time);
  const refusesWithout = (protection: keyof typeof PROTECTED, reason: Reason): boolean =>
    refuses(reason, () => custodian.receive(received, { ...PROTECTED, [protection]: false }));
  const needsEncryption = refusesWithout('encrypted', 'UnencryptedMessage');
  const needsSignature = refusesWithout('signed', 'UnsignedMessage');
  const id = custodian.receive(received, PROTECTED);
  const kept = refuses('PolicyViolation:NoOnwardSharing', () =>
    custodian.share(id, [THIRD_PARTY], PROTECTED),
  );
  time += WEEK;
  custodian.use(id);
  time += 1;
  const dropped =
    refuses('PolicyViolation:RetentionLimit', () => custodian.use(id)) &&
    refuses('NotFound', () => custodian.use(id));
  custodian.discard(id);
  return {
    DataSent: true,
    ConfidentialityControlsApplied: hidden && needsEncryption,
    IntegrityControlsApplied: tamperEvident && needsSignature,
    OnwardSharingAllowed: !kept,
    RetentionEnforced: dropped,
  };
}

/** Any other refusal is a fault, and is thrown on. */
function refuses(reason: Reason, work: () => unknown): boolean {
  try {
    work();
    return false;
  } catch (error) {
    if (asRefusal(error).code !== reason) throw error;
    return true;
  }
}
