import type { Duplex } from 'node:stream';
import { generateSigner, type PublicKey } from '../crypto/keys.js';
import { validate } from '../encoding/validate.js';
import { type AgreementKey, createAgreementKey } from '../envelope/agreement.js';
import type { Frame } from '../envelope/frame.js';
import { Opener } from '../envelope/opener.js';
import { Sealer } from '../envelope/sealer.js';
import { chooseSuite } from '../envelope/stream.js';
import { TrustError } from '../errors.js';
import { isInitControl, isStartControl, isToModule } from '../generated/module-protocol.js';
import { isStreamNotice } from '../generated/objects.js';
import type {
  EventControl,
  FromModule,
  InitControl,
  ModelControl,
  ResultControl,
  StartControl,
  StreamNotice,
  ToModule,
  TunnelControl,
  Wiring,
} from '../generated/types.js';
import { createIdentity } from '../objects/identity.js';
import type { Signatory } from '../objects/signature.js';
import { checkStatement } from '../objects/statement.js';
import { Changes } from '../waiting.js';
import { type Feed, Inlet } from './inlet.js';
import { Link, readControl, readHead } from './link.js';
import { Outlet } from './outlet.js';
import { type AnchorCheck, Peers } from './peers.js';
import type { Shared } from './shared.js';

/** The Controller has held every frame to the run's own limits. */
const NO_LIMITS = { objectBytes: Number.POSITIVE_INFINITY, messageBytes: Number.POSITIVE_INFINITY };

/** The control messages that concern a module's own code, and not its channels. */
type Listener = (
  message: ResultControl | EventControl | ModelControl | TunnelControl,
  payload: Uint8Array,
) => void;

export function linkOver(stream: Duplex): Link<FromModule> {
  return new Link(stream, NO_LIMITS);
}

/**
 * One party to a run: a module in its own process, or the workflow's boundary. It makes its own keys,
 * and they never leave it.
 */
export class Party {
  readonly init: InitControl;
  readonly start: StartControl;
  readonly shared: Shared;
  readonly inputs = new Map<string, Inlet>();
  readonly outputs = new Map<string, Outlet>();
  /** Aborts when the Controller says stop. */
  readonly stopping = new AbortController();
  /** It is to leave after the present call, and another process may take its streams over. */
  leaving = false;
  /** When its code last got a turn, on the clock of `performance.now`; undefined while that is waiting for us. */
  busySince: number | undefined;
  /** It has said its last word. */
  isDone = false;
  listener: Listener = () => {};
  readonly #agreementKey: AgreementKey;
  readonly #peers: Peers;
  readonly #runKey: PublicKey;
  readonly #feeds = new Map<number, [Inlet, Feed]>();
  #seen = 0;
  #idleAt = -1;

  private constructor(
    link: Link<FromModule>,
    [init, start]: [InitControl, StartControl],
    self: Signatory,
    agreementKey: AgreementKey,
    checkAnchor?: AnchorCheck,
  ) {
    const lead = start.Wiring.Now - Date.now();
    const names = [init.InstanceID, init.Specification];
    this.init = init;
    this.start = start;
    this.shared = {
      link,
      changes: new Changes(),
      messageBytes: init.MessageBytes,
      chains: init.Suite.signing === 'chain',
      names,
      clock: () => Date.now() + lead,
      paused: false,
    };
    this.#agreementKey = agreementKey;
    this.#peers = new Peers(init.Run, start.Issuer, checkAnchor);
    this.#runKey = this.#peers.runKey(start.RunKey, start.Wiring);
    for (const port of start.Inputs) this.inputs.set(port.Port, new Inlet(this.shared, port));
    const common = {
      sender: self,
      readers: [],
      issuer: start.Issuer,
      suite: chooseSuite(init.Suite),
      epochMessages: init.EpochMessages,
    };
    for (const [route, port] of start.Outputs.entries()) {
      const sealer = new Sealer({
        ...common,
        stream: { run: init.Run, port: port.Port, dataTypes: port.DataTypes },
      });
      this.outputs.set(port.Port, new Outlet(this.shared, route, port, sealer));
    }
    if (this.shared.chains)
      link.flush = () => {
        for (const outlet of this.outputs.values()) outlet.flush();
      };
    this.#wire(start.Wiring);
  }

  /** Makes keys, announces them, and sets up the channels that the Controller describes. */
  static async join(link: Link<FromModule>, checkAnchor?: AnchorCheck): Promise<Party> {
    const init = readControl(await nextFrame(link), isInitControl);
    const { edition, signature } = chooseSuite(init.Suite);
    const self = { id: init.InstanceID, signer: generateSigner(signature) };
    const agreementKey = await createAgreementKey(self, init.Run);
    link.control({
      Type: 'hello',
      CII: { ...createIdentity(self, { edition, now: init.Now }) },
      Announcement: { ...agreementKey.announcement },
    });
    return new Party(
      link,
      [init, readControl(await nextFrame(link), isStartControl)],
      self,
      agreementKey,
      checkAnchor,
    );
  }

  /** Takes in frames until the pipe closes. It throws at the first frame that it refuses. */
  async listen(): Promise<void> {
    for await (const frame of this.shared.link.frames) {
      if (frame.kind === 'control') this.#obey(readControl(frame, isToModule), frame.payload);
      else await this.#receive(frame);
      this.shared.changes.notify();
    }
  }

  /** Waits for something to take from its inputs. In a workflow with a loop, the Controller learns that it is waiting. */
  awaitInput<T>(attempt: () => T | false, signal?: AbortSignal): Promise<T> {
    return this.shared.changes.until(() => {
      const result = attempt();
      if (result === false && this.start.ReportIdle && !this.shared.paused && this.#idleAt !== this.#seen) {
        this.#idleAt = this.#seen;
        // The Controller may be holding more for it, until it hears of the room.
        this.#report();
        this.shared.link.control({ Type: 'idle', Seen: this.#seen });
      }
      return result;
    }, signal);
  }

  async endOutputs(): Promise<void> {
    await Promise.all([...this.outputs.values()].map((outlet) => outlet.end()));
  }

  /** Its last word. What is still in its queues is counted as dropped. */
  done(): void {
    this.#report();
    this.shared.link.control({ Type: 'done' });
    this.isDone = true;
  }

  #report(): void {
    for (const inlet of this.inputs.values()) inlet.report();
  }

  async #receive(frame: Frame): Promise<void> {
    const [inlet, feed] = this.#feeds.get(frame.route) ?? undeclared();
    if (frame.kind === 'notice') inlet.heed(feed, this.#checkNotice(frame));
    else await inlet.receive(feed, frame);
    this.#seen++;
  }

  #checkNotice(frame: Frame): StreamNotice {
    const notice = validate(isStreamNotice, readHead(frame), 'MalformedObject', 'the notice');
    checkStatement(notice, this.#runKey, 'InvalidMessageSignature');
    return notice.Run === this.init.Run &&
      notice.Reader === this.init.InstanceID &&
      notice.Route === frame.route
      ? notice
      : undeclared();
  }

  #obey(message: ToModule, payload: Uint8Array): void {
    const { link } = this.shared;
    switch (message.Type) {
      case 'credit':
        this.#outlet(message.Route).credit = message;
        break;
      case 'wire':
        this.#wire(message.Wiring);
        break;
      case 'pause':
      case 'resume':
        this.shared.paused = message.Type === 'pause';
        if (this.shared.paused) link.control({ Type: 'paused' });
        break;
      case 'stop':
        this.leaving ||= !message.Drain;
        this.stopping.abort(new TrustError('WorkflowStopped', 'the Controller has said stop'));
        break;
      case 'ping':
        link.control({
          Type: 'pong',
          BusyMs: this.busySince === undefined ? 0 : performance.now() - this.busySince,
        });
        break;
      case 'init':
      case 'start':
        throw new TrustError('ProtocolViolation', `${message.Type} came a second time`);
      default:
        this.listener(message, payload);
    }
  }

  #wire(wiring: Wiring): void {
    this.#peers.meet(wiring);
    for (const { Route, Port, FromBoundary, Stream } of wiring.Lanes) {
      const inlet = this.inputs.get(Port) ?? undeclared();
      const opener = new Opener(
        { ...Stream, run: this.init.Run },
        this.#peers.get(Stream.sender).publicKey,
        this.#agreementKey,
      );
      const feed = { route: Route, opener, fromBoundary: FromBoundary, open: true, used: 0 };
      inlet.connect(feed);
      this.#feeds.set(Route, [inlet, feed]);
    }
    for (const { Route, Readers, Protocol, Wired } of wiring.Outlets)
      this.#outlet(Route).rewire(
        Readers.map((id) => this.#peers.get(id)),
        Protocol,
        Wired,
      );
    for (const [name, inlet] of this.inputs) inlet.awaited = wiring.Awaited.includes(name);
  }

  #outlet(route: number): Outlet {
    return this.outputs.get(this.start.Outputs[route]?.Port ?? '') ?? undeclared();
  }
}

/** Tells the Controller the reason alone, because an error's text could quote plaintext. */
export function reportFailure(link: Link<FromModule>, error: unknown): void {
  link.control({ Type: 'failed', Reason: error instanceof TrustError ? error.code : 'ModuleFailed' });
}

async function nextFrame(link: Link<FromModule>): Promise<Frame> {
  const next = await link.frames.next();
  if (next.done) throw new TrustError('WorkflowStopped', 'the Controller closed the pipe');
  return next.value;
}

function undeclared(): never {
  throw new TrustError('UndeclaredChannel', 'a frame names a route that was not set up');
}
