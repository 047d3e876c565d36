export interface Port {
  /** Unique among the inputs, or the outputs, of its AIM. */
  readonly name: string;
  /** Unique among the ports on its side that share a data type with it. */
  readonly number: number;
  /** Never empty, and each in its one spelling, such as `string`, `uint8[]` or `OSD-BTO-V1.5`. */
  readonly dataTypes: readonly string[];
  readonly optional: boolean;
  /** How many messages may wait at an input. */
  readonly depth: number;
  readonly overflow: 'Block' | 'DropOldest' | 'DropNewest';
  readonly maxAgeMs: number | undefined;
  readonly hardware: boolean;
  readonly remote: boolean;
}

export interface Implementation {
  /** As written: whoever opens it must confine it to the module's folder. */
  readonly binaryName: string;
  readonly architecture: string;
  readonly operatingSystem: string;
  readonly destination: string | undefined;
}

/** An AIM that runs: a leaf of the workflow. */
export interface Module {
  /** Unique in the workflow, and never empty. Inside a nested composite it is `Outer/Inner`. */
  readonly name: string;
  /** The AIM's own identifier. */
  readonly specification: string;
  /** The absolute path of its metadata. */
  readonly file: string;
  readonly inputs: readonly Port[];
  readonly outputs: readonly Port[];
  readonly implementations: readonly Implementation[];
  readonly resources: readonly ResourcePolicy[];
  /** How often it is started anew after a failure. */
  readonly restartLimit: number;
  /** What its failure means, by the nearest composite around it that says so. */
  readonly onDegraded: OnDegraded;
  readonly periodMs: number | undefined;
  readonly deadlineMs: number | undefined;
}

export type OnDegraded = 'StopModule' | 'StopAIM' | 'Continue';

/** The values are as written, such as `8 GB`, `256_MB` or `2`. */
export interface ResourcePolicy {
  readonly name: string;
  readonly minimum?: string;
  readonly maximum?: string;
  readonly request?: string;
}

/** As written, and never fetched. */
export interface Documentation {
  readonly type: string | undefined;
  readonly uri: string;
}

interface Endpoint {
  /** Empty for the workflow's boundary. */
  readonly module: string;
  readonly port: string;
}

export interface Channel {
  readonly from: Endpoint;
  readonly to: Endpoint;
}

/** A composite AIM, resolved down to the modules that run and the channels between them. */
export interface Workflow {
  readonly name: string;
  readonly file: string;
  readonly inputs: readonly Port[];
  readonly outputs: readonly Port[];
  readonly modules: readonly Module[];
  readonly channels: readonly Channel[];
  readonly execution: 'Exchange' | 'Continuous';
  readonly resources: readonly ResourcePolicy[];
  readonly description: string;
  readonly documentation: readonly Documentation[];
  readonly warnings: readonly string[];
}
