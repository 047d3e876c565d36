import { basename } from 'node:path';
import { readFile } from '../encoding/files.js';
import { parseJson } from '../encoding/json.js';
import { quote, TrustError, within } from '../errors.js';
import type { CallMethod } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import type { Party } from '../party/party.js';
import { Ports, type WaitOptions } from '../party/ports.js';
import type { Storage } from '../party/terms.js';
import type { AimApi } from './api.js';
import { Calls } from './calls.js';
import { DriftMonitor } from './drift.js';
import { ExternalPorts } from './external.js';
import { Message } from './message.js';
import type { SecurityApi } from './security/index.js';

/** Makes the Basic API for one module, out of its ports and its calls to the Controller. */
export class Context {
  readonly api: AimApi;
  readonly external: ExternalPorts;
  readonly #calls: Calls;
  readonly #handlers = new Map<string, (() => void)[]>();
  readonly #models = new Map<string, Uint8Array>();
  readonly #newModels = new Map<string, Uint8Array>();
  readonly #monitors = new Map<string, DriftMonitor>();
  #security: Promise<SecurityApi> | undefined;

  /** A module that reads its ports itself has no calls between which a model could change, and gets one at once. */
  constructor(party: Party, { readsPorts }: { readonly readsPorts: boolean }) {
    this.#calls = new Calls(party);
    this.external = new ExternalPorts(party, this.#calls);
    party.listener = (message, payload) => {
      if (message.Type === 'result') this.#calls.answered(message, payload);
      else if (message.Type === 'tunnel') this.external.hear(message, payload);
      else if (message.Type === 'model')
        (readsPorts ? this.#models : this.#newModels).set(message.Name, payload);
      else for (const handler of this.#handlers.get(message.Name) ?? []) handler();
    };
    const onName =
      <T>(method: CallMethod) =>
      (name: string, options?: WaitOptions) =>
        this.#ask<T>(method, [name], options);
    this.api = {
      instanceId: party.init.InstanceID,
      signal: party.stopping.signal,
      ports: this.#portsApi(party),
      modules: {
        status: onName('moduleStatus'),
        start: onName('startModule'),
        pause: onName('pauseModule'),
        resume: onName('resumeModule'),
        stop: onName('stopModule'),
        register: onName('registerModule'),
        registerRemote: (name, address, options) =>
          this.#ask('registerRemoteModule', [name, address], options),
        deregister: onName('deregisterModule'),
      },
      channels: {
        create: (name, from, to, options) =>
          this.#ask('createChannel', [name, from.module, from.port, to.module, to.port], options),
        destroy: onName('destroyChannel'),
      },
      external: {
        list: (options) => this.#ask('listExternal', [], options),
        read: (output, options) => this.external.read(output, options),
        write: (input, value, options) => this.external.write(input, plain(value), options),
        close: (port, options) => this.external.close(port, options),
      },
      events: {
        on: (name, handler, options) => this.#handle(name, handler, options),
        raise: onName('raiseEvent'),
      },
      resources: {
        get: (scope, name, options) => this.#ask('getResource', [scope, name], options),
        set: (scope, name, { minimum = '', maximum = '', request = '' }, options) =>
          this.#ask('setResource', [scope, name, minimum, maximum, request], options),
      },
      storage: this.#storage('own'),
      sharedStorage: this.#storage('shared'),
      models: {
        get: (name) => this.#models.get(name),
        update: (name, uri, options) => this.#ask('updateModel', [name, uri], options),
        observe: (name, features) => this.#monitor(name).observe(features),
        drift: (name) => this.#monitor(name).drift(),
      },
      security: () => (this.#security ??= this.#loadSecurity()),
    };
  }

  /** Called between two calls of the module's function. */
  takeNewModels(): void {
    for (const [name, model] of this.#newModels) this.#models.set(name, model);
    this.#newModels.clear();
  }

  #portsApi(party: Party): AimApi['ports'] {
    const ports = new Ports(party);
    const streaming = (): Ports => {
      if (party.start.Execution === 'Continuous') return ports;
      throw new TrustError(
        'InvalidArgument',
        'in a workflow that runs in rounds, a module is a function from inputs to outputs',
      );
    };
    const receive: Ports['receive'] = async (input, options) => streaming().receive(input, options);
    return {
      read: async (input, options) => (await receive(input, options))?.value,
      async readMessage(input, options) {
        const received = await receive(input, options);
        return received && Message.of(received.dataType, received.value);
      },
      write: async (output, value, { signal } = {}) => streaming().outlet(output).send(plain(value), signal),
      select: async (inputs, options) => streaming().select(inputs, options),
      probe(side, port) {
        if (side !== 'input' && side !== 'output')
          throw new TrustError('InvalidArgument', 'give input or output');
        return side === 'input' ? ports.inlet(port).waiting : ports.outlet(port).hasRoom;
      },
      countPending: (side, port, options) => this.#afterReport(party, 'countPending', [side, port], options),
      reset: (side, port, options) => this.#afterReport(party, 'resetPort', [side, port], options),
    };
  }

  /** The Controller must know first what has been taken. */
  #afterReport<T>(party: Party, method: CallMethod, args: string[], options?: WaitOptions): Promise<T> {
    for (const inlet of party.inputs.values()) inlet.report();
    return this.#ask(method, args, options);
  }

  #storage(area: 'own' | 'shared' | 'secure'): Storage {
    return {
      put: async (name, data, { writeOnce = false, signal } = {}) => {
        if (data === undefined) throw new TrustError('InvalidArgument', 'data is a Uint8Array');
        await this.#calls.call('storagePut', [area, name, writeOnce ? 'once' : ''], { bytes: data, signal });
      },
      get: async (name, { signal } = {}) =>
        (await this.#calls.call('storageGet', [area, name], { signal })).bytes,
      info: (name, options) => this.#ask('storageInfo', [area, name], options),
      delete: (name, options) => this.#ask('storageDelete', [area, name], options),
      list: (options) => this.#ask('storageList', [area], options),
    };
  }

  async #handle(name: string, handler: () => void, options?: WaitOptions): Promise<void> {
    if (typeof handler !== 'function') throw new TrustError('InvalidArgument', 'a handler is a function');
    await this.#ask('handleEvent', [name], options);
    this.#handlers.set(name, [...(this.#handlers.get(name) ?? []), handler]);
  }

  /** The working folder is the module's own. */
  #monitor(name: string): DriftMonitor {
    if (basename(name) !== name)
      throw new TrustError('InvalidArgument', `${quote(name)} is not the name of a model`);
    const file = `baselines/${name}.json`;
    const monitor =
      this.#monitors.get(name) ??
      within(file, () => new DriftMonitor(parseJson(readFile(file, DEFAULT_LIMITS.objectBytes))));
    this.#monitors.set(name, monitor);
    return monitor;
  }

  async #loadSecurity(): Promise<SecurityApi> {
    const { createSecurityApi } = await import('./security/index.js');
    return createSecurityApi({
      storage: this.#storage('secure'),
      attest: async (challenge) => (await this.#calls.call('attest', [], { bytes: challenge })).bytes,
    });
  }

  /** The Controller is trusted to answer with the method's type. */
  async #ask<T>(method: CallMethod, args: string[], { signal }: WaitOptions = {}): Promise<T> {
    return (await this.#calls.call(method, args, { signal })).value as T;
  }
}

/** A Message is written as the value that it holds. */
function plain(value: unknown): unknown {
  return value instanceof Message ? value.value : value;
}
