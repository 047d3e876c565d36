// The words that the Basic API has in common on both sides: in a module, and at the User Agent.

import type { WaitOptions } from './ports.js';

export type Side = 'input' | 'output';
export type ModuleStatus = 'ALIVE' | 'DEGRADED' | 'DEAD';
export type ResourceScope = 'global' | 'workflow';

export interface ChannelEnd {
  /** Empty for the workflow's boundary. */
  readonly module: string;
  readonly port: string;
}

/** A port in a run under another Controller. */
export interface ExternalPort extends ChannelEnd {
  /** The `id` of an ExternalRun. */
  readonly run: string;
}

export interface ExternalRun {
  readonly id: string;
  /** The instance ID of its Controller, and the authority that vouches for that. */
  readonly controller: string;
  readonly authority: string;
  readonly description: string;
  /** Those that its metadata marks IsRemote. */
  readonly ports: readonly (ExternalPort & { readonly side: Side; readonly dataTypes: readonly string[] })[];
}

/** As in `ResourcePolicies`, such as `2 GB`. */
export interface Resource {
  readonly minimum?: string;
  readonly maximum?: string;
  readonly request?: string;
}

export interface StorageInfo {
  readonly size: number;
  readonly writeOnce: boolean;
  /** The Controller notes these, never the writer. */
  readonly author?: string;
  /** In milliseconds since 1970. */
  readonly writtenAt: number;
}

export interface Storage {
  put(name: string, data: Uint8Array, options?: WaitOptions & { writeOnce?: boolean }): Promise<void>;
  get(name: string, options?: WaitOptions): Promise<Uint8Array>;
  info(name: string, options?: WaitOptions): Promise<StorageInfo>;
  delete(name: string, options?: WaitOptions): Promise<void>;
  list(options?: WaitOptions): Promise<string[]>;
}
