import type { Authority } from '../authority/authority.js';
import type { PresentedFacts } from '../authority/presented.js';
import { canonicalize } from '../encoding/canonical.js';
import { parseJson } from '../encoding/json.js';
import { quote, TrustError } from '../errors.js';
import type { PresentationJson, Step, TrustMessageJson } from '../generated/types.js';
import { type Identity, readIdentity } from '../objects/identity.js';
import { checkSignature } from '../objects/signature.js';
import {
  createTrustRequest,
  createTrustResponse,
  type Outcome,
  readTrustMessage,
  type TrustMessage,
} from '../objects/trust-message.js';
import { CONTROLLER_ROLE } from '../verify/demands.js';
import { checkAbout } from '../verify/identity.js';
import { checkFreshness } from '../verify/trust.js';
import { checkAnswers } from '../verify/trust-message.js';
import { pause } from '../waiting.js';
import type { OwnCredentials } from './credentials.js';
import { readReason } from './frame.js';
import type { Session } from './session.js';
import type { Settings } from './settings.js';

const REQUEST = { operation: 'EstablishTrust', targetType: 'ExternalLink' } as const;

type Pace = Pick<Settings, 'recheckMs' | 'patienceMs'>;

interface Parties {
  readonly authority: Authority;
  readonly credentials: OwnCredentials;
  /** Whether a Controller of the authority with this name may be at the other end. */
  accepts(authority: string): Promise<boolean>;
  /** Called before the other side is told that it is accepted, after which it may send data. It may still refuse. */
  verified(): void;
}

/**
 * The Trust Messages of one link. The dialler presents first, and the listener only to a dialler that it has
 * accepted, so a stranger gets neither its credentials nor a signed request to spend elsewhere.
 */
export class Handshake {
  /** The other side's ID, once a trusted issuer vouches for the key that has signed for this link. */
  proved: string | undefined;
  readonly #session: Session;
  readonly #parties: Parties;
  #own: PresentationJson | undefined;
  #theirs: PresentationJson = {};
  #peer: PresentedFacts | undefined;

  constructor(session: Session, parties: Parties) {
    this.#session = session;
    this.#parties = parties;
  }

  async dial(): Promise<PresentedFacts> {
    const request = await this.#present();
    const response = await this.#next('TrustResponse');
    checkNotRefused(response);
    return this.#answer(async (theirs) => {
      const facts = await this.#judge(theirs);
      this.#checkResponse(response, request, facts);
      this.#parties.verified();
      return facts;
    });
  }

  async listen(): Promise<PresentedFacts> {
    const peer = await this.#answer(async (theirs) => {
      const facts = await this.#judge(theirs);
      // Without credentials of its own, it must refuse now.
      await this.#parties.credentials.present();
      this.#parties.verified();
      return facts;
    });
    const request = await this.#present();
    const response = await this.#next('TrustResponse');
    checkNotRefused(response);
    this.#checkResponse(response, request, peer);
    return peer;
  }

  /** Keeps both sides' credentials under watch. It ends only by throwing the reason for the link to end. */
  watch(pace: Pace): Promise<never> {
    // Each runs by itself, so that a peer that takes no renewals cannot hold up the check of its own credentials.
    return Promise.race([
      this.#followRenewals(),
      this.#repeat(pace, () => this.#check(this.#theirs)),
      this.#repeat(
        pace,
        async () => (await this.#parties.credentials.present()) === this.#own || this.#present(),
      ),
    ]);
  }

  async #followRenewals(): Promise<never> {
    for (;;) this.#theirs = this.#presentationIn(await this.#next('TrustRequest'));
  }

  async #repeat({ recheckMs, patienceMs }: Pace, task: () => Promise<unknown>): Promise<never> {
    const { ended } = this.#session;
    for (let doneAt = performance.now(); ; ) {
      await pause(recheckMs, ended);
      ended.throwIfAborted();
      try {
        await task();
        doneAt = performance.now();
      } catch (error) {
        // A database that is away for a moment is borne as long as a transport that is.
        const away = error instanceof TrustError && error.code === 'Unavailable';
        if (!away || performance.now() - doneAt > patienceMs) throw error;
      }
    }
  }

  async #present(): Promise<TrustMessage> {
    const { authority, credentials } = this.#parties;
    const { keys, protocol } = this.#session;
    const presentation = await credentials.present();
    const targetId = keys.binding(keys.side, protocol);
    const request = createTrustRequest(credentials.self, {
      ...REQUEST,
      targetId,
      presentation,
      now: authority.clock(),
    });
    await this.#send(request);
    this.#own = presentation;
    return readTrustMessage(request);
  }

  async #answer(judge: (request: TrustMessage) => Promise<PresentedFacts>): Promise<PresentedFacts> {
    const { authority, credentials } = this.#parties;
    const request = await this.#next('TrustRequest');
    const respond = (outcome: Outcome): Promise<void> =>
      this.#send(createTrustResponse(credentials.self, request, outcome, authority.clock()));
    const peer = await judge(request).catch(async (error) => {
      if (error instanceof TrustError)
        await respond(error)
          .then(() => this.#session.messagesDelivered())
          .catch(() => {});
      throw error;
    });
    await respond({});
    return peer;
  }

  async #judge(request: TrustMessage): Promise<PresentedFacts> {
    this.#theirs = this.#presentationIn(request);
    const steps: Step[] = [];
    try {
      this.#peer = await this.#check(this.#theirs, steps);
      return this.#peer;
    } finally {
      if (steps.some(({ TargetType, Status }) => TargetType === 'InstanceCredential' && Status === 'Success'))
        this.proved = request.signature.keyId;
    }
  }

  /** Checks that the holder of the presented key made this request, just now and for this link. */
  #presentationIn(request: TrustMessage): PresentationJson {
    const { Presentation = {}, Request } = request.json;
    const { keys, protocol } = this.#session;
    if (Request?.Operation !== REQUEST.operation || Request.TargetType !== REQUEST.targetType)
      throw new TrustError(
        'MalformedRequest',
        `a link opens with ${REQUEST.operation} for an ${REQUEST.targetType}`,
      );
    this.#checkSigned(request, readIdentity(Presentation.CII));
    if (Request.TargetID !== keys.binding(keys.otherSide, protocol))
      throw new TrustError(
        'InvalidBinding',
        'the Trust Request was made for another link, or another protocol',
      );
    return Presentation;
  }

  async #check(presentation: PresentationJson, steps?: Step[]): Promise<PresentedFacts> {
    const { authority, accepts } = this.#parties;
    const facts = await authority.checkPresented(presentation, { instanceId: this.#peer?.instanceId, steps });
    if (!facts.roles.includes(CONTROLLER_ROLE))
      throw new TrustError(
        'MissingRequiredRole',
        `${quote(facts.instanceId)} lacks the role ${CONTROLLER_ROLE}`,
      );
    if (!(this.#peer ? this.#peer.authority === facts.authority : await accepts(facts.authority))) {
      throw new TrustError(
        'NotAuthorised',
        `${quote(facts.instanceId)} is a Controller of the authority ${quote(facts.authority)}, which the operator has not named for this link`,
      );
    }
    return facts;
  }

  #checkResponse(
    response: TrustMessage,
    request: TrustMessage,
    { instanceId, publicKey }: PresentedFacts,
  ): void {
    this.#checkSigned(response, { id: instanceId, publicKey });
    checkAnswers(response, request);
  }

  #checkSigned(
    { signature, time }: TrustMessage,
    { id, publicKey }: Pick<Identity, 'id' | 'publicKey'>,
  ): void {
    checkAbout('the Presentation', id, signature.keyId);
    checkSignature(signature, publicKey, 'InvalidMessageSignature', 'the Trust Message');
    checkFreshness(time, this.#parties.authority.clock());
  }

  #send(message: TrustMessageJson): Promise<void> {
    return this.#session.sendMessage(Buffer.from(canonicalize(message)));
  }

  async #next(type: TrustMessage['type']): Promise<TrustMessage> {
    return readTrustMessage(parseJson(await this.#session.nextMessage()), type);
  }
}

/** A refusal is believed unchecked: whoever could forge one could as well keep silent. */
function checkNotRefused({ json: { Response } }: TrustMessage): void {
  if (Response?.Status === 'Success') return;
  const { code, message } = readReason(Response?.Reason ?? '');
  throw new TrustError('RequestRefused', `the far end refuses the link: ${code}: ${message}`);
}
