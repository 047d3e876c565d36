import type { Duplex } from 'node:stream';
import { generateSigner } from '../crypto/keys.js';
import { createAgreementKey } from '../envelope/agreement.js';
import type { Frame } from '../envelope/frame.js';
import { Opener } from '../envelope/opener.js';
import { Sealer } from '../envelope/sealer.js';
import { chooseSuite } from '../envelope/stream.js';
import { quote, TrustError } from '../errors.js';
import { isInitControl, isStartControl, isToModule } from '../generated/module-protocol.js';
import type { FromModule, ToModule } from '../generated/types.js';
import { createIdentity } from '../objects/identity.js';
import { Changes } from '../waiting.js';
import { Inlet } from './inlet.js';
import { Link, readControl } from './link.js';
import { Outlet, type Shared } from './outlet.js';
import { type VerifiedPeer, verifyPeers } from './peers.js';

/** The Controller has held every frame to the run's own limits. */
const NO_LIMITS = { objectBytes: Number.POSITIVE_INFINITY, messageBytes: Number.POSITIVE_INFINITY };

/**
 * One party to a run: a module in its own process, or the workflow's boundary. It makes its own keys,
 * and they never leave it.
 */
export class Party {
  readonly changes = new Changes();
  /** The input ports that some channel feeds. */
  readonly inputs = new Map<string, Inlet>();
  readonly outputs = new Map<string, Outlet>();
  readonly #shared: Shared;
  readonly #inletByRoute: Inlet[] = [];

  constructor(stream: Duplex) {
    this.#shared = {
      link: new Link<FromModule>(stream, NO_LIMITS),
      changes: this.changes,
      messageBytes: 0,
      paused: false,
      names: [],
      clock: Date.now,
    };
  }

  get paused(): boolean {
    return this.#shared.paused;
  }

  /** Makes keys, announces them, and sets up the channels that the Controller describes. */
  async join(): Promise<void> {
    const shared = this.#shared;
    const {
      Run: run,
      InstanceID,
      Specification,
      Now,
      Suite,
      MessageBytes,
      EpochMessages,
    } = readControl(await this.#nextFrame(), isInitControl);
    const suite = chooseSuite(Suite);
    const self = { id: InstanceID, signer: generateSigner(suite.signature) };
    const agreementKey = await createAgreementKey(self, run);
    const cii = createIdentity(self, { edition: suite.edition, now: Now });
    const lead = Now - Date.now();
    Object.assign(shared, {
      messageBytes: MessageBytes,
      names: [InstanceID, Specification],
      clock: () => Date.now() + lead,
    });
    shared.link.control({ Type: 'hello', CII: { ...cii }, Announcement: { ...agreementKey.announcement } });

    const start = readControl(await this.#nextFrame(), isStartControl);
    const peers = verifyPeers(start, run);
    const peer = (id: string): VerifiedPeer => peers.get(id) ?? violation(`${quote(id)} was not introduced`);
    for (const [route, channel] of start.Inputs.entries()) {
      const inlet = this.inputs.get(channel.Port) ?? new Inlet(shared, channel);
      inlet.connect(
        route,
        new Opener({ ...channel.Stream, run }, peer(channel.Stream.sender).publicKey, agreementKey),
      );
      this.inputs.set(channel.Port, inlet);
      this.#inletByRoute.push(inlet);
    }
    for (const [route, port] of start.Outputs.entries()) {
      const stream = { run, port: port.Port, dataTypes: port.DataTypes };
      const sealer = new Sealer({
        stream,
        sender: self,
        readers: port.Readers.map(peer),
        issuer: start.Issuer,
        suite,
        epochMessages: EpochMessages,
      });
      this.outputs.set(port.Port, new Outlet(shared, route, port, sealer));
    }
  }

  /** Takes in frames until the pipe closes. It throws at the first frame that it refuses. */
  async listen(): Promise<void> {
    const outlets = [...this.outputs.values()];
    for await (const frame of this.#shared.link.frames) {
      if (frame.kind === 'control') this.#obey(readControl(frame, isToModule), outlets);
      else await (this.#inletByRoute[frame.route] ?? undeclared()).receive(frame);
      this.changes.notify();
    }
  }

  /** Signs the end of every output, waits for the end of every input, and tells the Controller. */
  async finish(): Promise<void> {
    await Promise.all([...this.outputs.values()].map((outlet) => outlet.end()));
    await this.changes.until(() => [...this.inputs.values()].every((inlet) => inlet.ended));
    this.#shared.link.control({ Type: 'done' });
  }

  /** Tells the Controller the reason alone, because an error's text could quote plaintext. */
  fail(error: unknown): void {
    this.changes.fail(error);
    this.#shared.link.control({
      Type: 'failed',
      Reason: error instanceof TrustError ? error.code : 'ModuleFailed',
    });
  }

  #obey(message: ToModule, outlets: readonly Outlet[]): void {
    if (message.Type === 'credit') (outlets[message.Route] ?? undeclared()).credit = message.Until;
    else if (message.Type === 'pause' || message.Type === 'resume')
      this.#shared.paused = message.Type === 'pause';
    else violation(`${message.Type} came a second time`);
    if (message.Type === 'pause') this.#shared.link.control({ Type: 'paused' });
  }

  async #nextFrame(): Promise<Frame> {
    const next = await this.#shared.link.frames.next();
    if (next.done) throw new TrustError('WorkflowStopped', 'the Controller closed the pipe');
    return next.value;
  }
}

function violation(problem: string): never {
  throw new TrustError('ProtocolViolation', problem);
}

function undeclared(): never {
  throw new TrustError('UndeclaredChannel', 'a frame names a route that was not set up');
}
