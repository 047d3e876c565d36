import type { AimApi } from './api.js';

// A module can import no other entry point, unless it brings its own copy of the package.
export { type Reason, TrustError } from '../errors.js';
export type { WaitOptions } from '../party/ports.js';
export type {
  ChannelEnd,
  ExternalPort,
  ExternalRun,
  ModuleStatus,
  Resource,
  ResourceScope,
  Side,
  Storage,
  StorageInfo,
} from '../party/terms.js';
export type { AimApi } from './api.js';
export { createBaseline, type DriftBaseline, DriftMonitor } from './drift.js';
export { Message, MessageParser } from './message.js';
export type { Sealed } from './security/aead.js';
export type { HashName, KeyAlgorithm, KeyUsage } from './security/algorithms.js';
export type { SecurityApi } from './security/index.js';
export type { Key, KeyAttributes } from './security/keyring.js';

/** Values by port name: a string for `string`, bytes for `uint8[]`, and JSON for every other type. */
export type PortValues = Record<string, unknown>;

/** What one call sends: nothing, one set of outputs, or as many as a generator yields. */
export type AimResult<Outputs> =
  | Partial<Outputs>
  | Iterable<Partial<Outputs>>
  | AsyncIterable<Partial<Outputs>>
  // biome-ignore lint/suspicious/noConfusingVoidType: a function without a return statement sends nothing
  | void;

/** An AI Module: called with one message from each required input, and never twice at once. */
export type Aim<Inputs = PortValues, Outputs = PortValues> = (
  inputs: Inputs,
  api: AimApi,
) => AimResult<Outputs> | Promise<AimResult<Outputs>>;

/**
 * Declares a module's function, to be the default export of its file. The Controller runs it in a
 * process of its own; inputs arrive checked and decrypted, and outputs leave sealed.
 */
export function defineAim<Inputs = PortValues, Outputs = PortValues>(
  aim: Aim<Inputs, Outputs>,
): Aim<Inputs, Outputs> {
  if (typeof aim !== 'function') throw new TypeError('defineAim takes a function from inputs to outputs');
  return aim;
}

/** A module that is called once, and reads and writes its ports itself. Its outputs end when it returns. */
export interface AimProcess {
  readonly main: (api: AimApi) => void | Promise<void>;
}

/** Declares such a module, to be the default export of its file. */
export function defineProcess(main: AimProcess['main']): AimProcess {
  if (typeof main !== 'function') throw new TypeError('defineProcess takes a function');
  return { main };
}
