import type { Contents } from '../contents.js';
import type { Manifest } from '../manifest.js';

/** From the least to the worst. A `high` or `critical` finding fails its control. */
export const SEVERITIES = ['info', 'low', 'medium', 'high', 'critical'] as const;
export type Severity = (typeof SEVERITIES)[number];

/** What the controls judge. */
export interface Subject {
  readonly manifest: Manifest;
  readonly contents: Contents;
  /** Why the bundle is not valid. */
  readonly errors: readonly string[];
  /** Paths that are there but were not read, such as the links in a folder. */
  readonly unread?: readonly string[];
}

export interface Observation {
  readonly severity: Severity;
  readonly description: string;
  readonly file?: string;
  readonly line?: number;
  /** The control could not be run to its end, and so cannot pass. */
  readonly isGap?: true;
}

/** A refusal that it throws fails the control; `LimitExceeded` skips it. */
export type Check = (subject: Subject) => Iterable<Observation>;

export function fault(description: string, file?: string): Observation {
  return { severity: 'high', description, file };
}

export function remark(description: string, file?: string): Observation {
  return { severity: 'info', description, file };
}

export function gap(description: string, file?: string): Observation {
  return { ...remark(description, file), isGap: true };
}

/** For a control that must have seen every file. */
export function unreadFiles({ unread = [] }: Subject): Observation[] {
  return unread.map((path) => gap('this was not read', path));
}
