import { fromBase64url, fromHex } from '../encoding/bytes.js';
import { canonicalize } from '../encoding/canonical.js';
import { decodeUtf8 } from '../encoding/text.js';
import { orInternalError, TrustError } from '../errors.js';
import type { CallControl, CallMethod } from '../generated/types.js';
import { createAttestationToken } from '../objects/attestation-token.js';
import { createAttestation, type Measurement } from '../objects/evidence.js';
import type { Side, Storage } from '../party/terms.js';
import type { RunContext } from './context.js';
import type { RunControl } from './control.js';
import type { Events } from './events.js';
import type { Member } from './member.js';
import type { External } from './peers/external.js';
import { JOIN_EXTERNAL } from './peers/guests.js';
import type { Resources } from './resources.js';

/** Of one process. The rest are refused just the same. */
const MOST_RECORDED = 32;

export interface Services {
  readonly run: RunContext;
  readonly control: RunControl;
  readonly events: Events;
  readonly external: External;
  readonly resources: Readonly<Record<'global' | 'workflow', Resources>>;
}

interface Call extends Services {
  readonly member: Member;
  readonly args: readonly string[];
  readonly payload: Uint8Array;
}

interface Method {
  /** The operation that a policy must permit the caller. Without one, any Running module may call. */
  readonly needs?: (call: Call) => string;
  /** Bytes go back as the payload. */
  perform(call: Call): unknown;
}

const controlling = (
  perform: (control: RunControl, name: string, options: { wait: boolean }) => unknown,
): Method => ({
  needs: () => 'ControlModule',
  // A module that waited for its own end would wait for ever.
  perform: ({ control, member, args: [name = ''] }) =>
    perform(control, name, { wait: name !== member.seat.name }),
});

const METHODS: Record<CallMethod, Method> = {
  moduleStatus: { perform: ({ control, args: [name = ''] }) => control.status(name) },
  startModule: controlling((control, name) => control.start(name)),
  pauseModule: controlling((control, name) => control.pause(name)),
  resumeModule: controlling((control, name) => control.resume(name)),
  stopModule: controlling((control, name, options) => control.stop(name, options)),
  registerModule: controlling((control, name) => control.register(name)),
  registerRemoteModule: {
    needs: () => 'ControlModule',
    perform: ({ control, args: [name = '', address = ''] }) => control.registerRemote(name, address),
  },
  deregisterModule: controlling((control, name, options) => control.deregister(name, options)),
  createChannel: {
    needs: () => 'ChangeChannel',
    perform: ({ control, args: [name = '', sender = '', output = '', reader = '', input = ''] }) =>
      control.createChannel(name, { module: sender, port: output }, { module: reader, port: input }),
  },
  destroyChannel: {
    needs: () => 'ChangeChannel',
    perform: ({ control, args: [name = ''] }) => control.destroyChannel(name),
  },
  countPending: { perform: (call) => call.control.countPending(...ownPort(call)) },
  resetPort: { perform: (call) => call.control.resetPort(...ownPort(call)) },
  handleEvent: { perform: handleEvent },
  raiseEvent: {
    perform: ({ events, run, member, args: [name = ''] }) =>
      events.raise(name, { run: run.id, module: member.seat.name }),
  },
  getResource: {
    perform: ({ resources, args: [scope, name = ''] }) =>
      resources[oneOf(scope, 'global', 'workflow')].get(name),
  },
  setResource: {
    needs: ({ args: [scope] }) => (scope === 'workflow' ? 'SetWorkflowResource' : 'SetGlobalResource'),
    perform: ({ resources, args: [scope, name = '', minimum, maximum, request] }) =>
      resources[oneOf(scope, 'global', 'workflow')].set(name, { minimum, maximum, request }),
  },
  storagePut: {
    perform: (call) =>
      storageOf(call).put(call.args[1] ?? '', call.payload, { writeOnce: call.args[2] === 'once' }),
  },
  storageGet: { perform: (call) => storageOf(call).get(call.args[1] ?? '') },
  storageInfo: { perform: (call) => storageOf(call).info(call.args[1] ?? '') },
  storageDelete: { perform: (call) => storageOf(call).delete(call.args[1] ?? '') },
  storageList: { perform: (call) => storageOf(call).list() },
  updateModel: {
    needs: () => 'UpdateModel',
    perform: updateModel,
  },
  attest: { perform: attest },
  listExternal: { needs: () => JOIN_EXTERNAL, perform: ({ external }) => external.list() },
  openExternal: {
    needs: () => JOIN_EXTERNAL,
    perform: ({ external, member, args: [tunnel = '', run = '', module = '', port = '', side] }) =>
      external.open(member, tunnel, { run, module, port, side: oneOf(side, 'input', 'output') }),
  },
};

/** Answers the calls of a run's modules, one at a time for each. */
export class CallServer {
  readonly #services: Services;
  readonly #busy = new WeakSet<Member>();
  readonly #recorded = new WeakMap<Member, number>();

  constructor(services: Services) {
    this.#services = services;
  }

  called(member: Member, { Id, Method, Arguments }: CallControl, payload: Uint8Array): void {
    if (!member.seat.module || member.seat.guest || this.#busy.has(member))
      throw new TrustError('ProtocolViolation', 'only modules make calls, and one at a time');
    this.#busy.add(member);
    // Behind what it has not read yet, so that it cannot pile up answers in the Controller.
    member.whenSent(async () => {
      const answer = await this.#answer(Method, {
        ...this.#services,
        member,
        args: Arguments,
        payload,
      }).catch((error) => this.#refusal(member, Method, error));
      this.#busy.delete(member);
      const isBytes = 'Value' in answer && answer.Value instanceof Uint8Array;
      member.link.control(
        { Type: 'result', Id, ...(isBytes ? {} : answer) },
        isBytes ? (answer.Value as Uint8Array) : undefined,
      );
    });
  }

  async #answer(name: CallMethod, call: Call): Promise<{ Value: unknown }> {
    const { member, control } = call;
    const { needs, perform } = METHODS[name];
    // A call that crosses a pause waits for the resume, as a message would.
    await control.whenActive(member);
    member.checkStanding();
    if (needs) await member.credentials.authorise(needs(call));
    return { Value: await perform(call) };
  }

  async #refusal(
    member: Member,
    method: CallMethod,
    error: unknown,
  ): Promise<{ Reason: string; Message: string }> {
    const refusal = orInternalError(error);
    const recorded = this.#recorded.get(member) ?? 0;
    if (
      /^(PolicyViolation|NotAuthorised|AlteredStorage|InvalidEvidenceHash)/.test(refusal.code) &&
      recorded < MOST_RECORDED
    ) {
      this.#recorded.set(member, recorded + 1);
      // Other messages quote names that the module chose, and those may be plaintext.
      const told = refusal.code.startsWith('PolicyViolation')
        ? refusal
        : new TrustError(refusal.code, 'the call was refused');
      await this.#services.run.authority
        .record({ actor: member.id, operation: `Call:${method}`, target: member.id }, told)
        .catch(() => {});
    }
    return { Reason: refusal.code, Message: refusal.message };
  }
}

function ownPort({ member, args: [side, port = ''] }: Call): [{ module: string; port: string }, Side] {
  return [{ module: member.seat.name, port }, oneOf(side, 'input', 'output')];
}

/** The owner follows from who is calling. No argument can name another. */
function storageOf({ control, member, args: [area] }: Call): Storage {
  if (area !== 'own' && area !== 'shared' && area !== 'secure')
    throw new TrustError('NotAuthorised', "a module has its own storage and its workflow's, and no other");
  return control.storage(area, member.seat.name, member.id);
}

function handleEvent({ events, run, member, args: [name = ''] }: Call): void {
  if (member.events.has(name)) return;
  const off = events.on(name, (from) => {
    if (!from || from.run === run.id) member.remind(name, () => ({ Type: 'event', Name: name }));
  });
  member.events.add(name);
  member.whenGone(off);
}

/** A pause that comes while the model is being fetched delays the update, and does not refuse it. */
async function updateModel({ run, control, member, args: [name = '', uri = ''] }: Call): Promise<void> {
  // The module gets the file's bytes, so it may not name another publisher's.
  const [source] = /^store:[^@/]*/.exec(uri) ?? [];
  if (source !== undefined && source.toLowerCase() !== run.name)
    throw new TrustError('NotAuthorised', 'a module takes models from its own package, and from no other');
  for (;;) {
    try {
      return await control.updateModel(member.seat.name, name, uri);
    } catch (error) {
      if (member.phase !== 'paused') throw error;
      await control.whenActive(member);
    }
  }
}

function attest({ run, member, payload }: Call): Uint8Array {
  member.checkRunsHere('attest to it');
  const now = run.authority.clock();
  const measurements = member.credentials.evidence.flatMap(
    ({ Type, Value, HashValue = '' }): Measurement[] => {
      const value = fromBase64url(Value) ?? new Uint8Array();
      if (Type === 'AIF-EVID-TPM-QUOTE') return [];
      // The others are hashes already; the environment is a text, and is named by it.
      return Type === 'AIF-EVID-ENVIRONMENT'
        ? [{ type: Type, name: decodeUtf8(value), sha256: fromHex(HashValue) ?? value }]
        : [{ type: Type, name: member.seat.name, sha256: value }];
    },
  );
  const evidence = canonicalize(createAttestation(run, measurements, { about: member.id, now }));
  return createAttestationToken(run.signer, {
    challenge: payload,
    party: member.id,
    identitySpki: member.identity.publicKey.spki,
    evidence,
    now,
  });
}

function oneOf<Name extends string>(text: string | undefined, ...names: Name[]): Name {
  const name = names.find((candidate) => candidate === text);
  if (!name) throw new TrustError('InvalidArgument', `give ${names.join(' or ')}`);
  return name;
}
