import type { WaitOptions } from '../party/ports.js';
import type {
  ChannelEnd,
  ExternalPort,
  ExternalRun,
  ModuleStatus,
  Resource,
  ResourceScope,
  Side,
  Storage,
} from '../party/terms.js';
import type { Message } from './message.js';
import type { SecurityApi } from './security/index.js';

/** MPAI's Basic API, as a module has it. docs/basic-api.md gives the C name of each function. */
export interface AimApi {
  readonly instanceId: string;
  /** Aborts when the module is told to stop. */
  readonly signal: AbortSignal;

  /** Its own ports. A function of inputs to outputs needs none of this. */
  readonly ports: {
    /** The next value, or undefined once the port has ended. */
    read(input: string, options?: WaitOptions): Promise<unknown>;
    readMessage(input: string, options?: WaitOptions): Promise<Message | undefined>;
    /** Takes a value or a Message, and waits while the readers are full. */
    write(output: string, value: unknown, options?: WaitOptions): Promise<void>;
    /** An input that has a message, or undefined once all these have ended. */
    select(inputs: readonly string[], options?: WaitOptions): Promise<string | undefined>;
    /** Whether a read or write would return at once. */
    probe(side: Side, port: string): boolean;
    countPending(side: Side, port: string, options?: WaitOptions): Promise<number>;
    /** Drops the pending messages. */
    reset(side: Side, port: string, options?: WaitOptions): Promise<void>;
  };

  /** The modules of its workflow. All but `status` need a policy that permits `ControlModule`. */
  readonly modules: {
    status(name: string, options?: WaitOptions): Promise<ModuleStatus>;
    /** Its next process runs under the peer at this address, which the operator must have configured. */
    registerRemote(name: string, address: string, options?: WaitOptions): Promise<void>;
  } & Readonly<
    Record<
      'start' | 'pause' | 'resume' | 'stop' | 'register' | 'deregister',
      (name: string, options?: WaitOptions) => Promise<void>
    >
  >;

  /** These need a policy that permits `ChangeChannel`. */
  readonly channels: {
    create(name: string, from: ChannelEnd, to: ChannelEnd, options?: WaitOptions): Promise<void>;
    destroy(name: string, options?: WaitOptions): Promise<void>;
  };

  /** The remote ports of the same workflow under other Controllers. These need a policy that permits `JoinExternal`. */
  readonly external: {
    /** The runs that can be reached now. */
    list(options?: WaitOptions): Promise<ExternalRun[]>;
    /** The next value from an output, or undefined once that has ended. The first call joins the port. */
    read(output: ExternalPort, options?: WaitOptions): Promise<unknown>;
    write(input: ExternalPort, value: unknown, options?: WaitOptions): Promise<void>;
    /** Leaves the port. It resolves once the other Controller has all that was written. */
    close(port: ExternalPort, options?: WaitOptions): Promise<void>;
  };

  /** Events have a name and no content. The User Agent declares which there are. */
  readonly events: {
    on(name: string, handler: () => void, options?: WaitOptions): Promise<void>;
    raise(name: string, options?: WaitOptions): Promise<void>;
  };

  /** Setting needs a policy that permits `SetGlobalResource` or `SetWorkflowResource`. */
  readonly resources: {
    get(scope: ResourceScope, name: string, options?: WaitOptions): Promise<Resource>;
    set(scope: ResourceScope, name: string, resource: Resource, options?: WaitOptions): Promise<void>;
  };

  /** Its own, and that of its workflow. Both are encrypted at rest, and outlast the run. */
  readonly storage: Storage;
  readonly sharedStorage: Storage;

  readonly models: {
    /** The model of this name, if it has been updated. It never changes during a call. */
    get(name: string): Uint8Array | undefined;
    /** It needs a policy that permits `UpdateModel`. */
    update(name: string, uri: string, options?: WaitOptions): Promise<void>;
    /** Notes the features of one input, for `drift`. */
    observe(name: string, features: Record<string, number | string>): void;
    /** How far recent inputs have moved from `baselines/<name>.json` in the module's folder. */
    drift(name: string): number;
  };

  /** MPAI's Security API, which is loaded on first use. */
  security(): Promise<SecurityApi>;
}
