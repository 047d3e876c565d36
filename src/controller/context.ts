import type { Authority } from '../authority/authority.js';
import type { Signer } from '../crypto/keys.js';
import type { Suite } from '../envelope/stream.js';
import type { Limits } from '../limits.js';
import type { ResourcePolicy, Workflow } from '../metadata/workflow.js';
import type { SandboxLevel } from '../sandbox/level.js';

/** How the audit log names the Controller. */
export const ACTOR = 'controller';

/** What everything in one run shares. */
export interface RunContext {
  readonly id: string;
  readonly workflow: Workflow;
  /** What instance IDs, grants and storage go by: the workflow's name, or `store:<package>`. */
  readonly name: string;
  /** Of the package, if it comes from one. */
  readonly version: string | undefined;
  /** Whose run it is. Storage is kept apart by tenant. */
  readonly tenant: string;
  readonly authority: Authority;
  readonly suite: Suite;
  readonly limits: Limits;
  /** The Controller's own key for this run, for notices and attestation tokens. */
  readonly signer: Signer;
  readonly epochMessages: number | undefined;
  /** How long a module may go without an answer, or a call without a result. */
  readonly hangMs: number;
}

export interface Confinement {
  readonly level: SandboxLevel;
  /** Patterns of `<workflow>/<module>`. */
  readonly network: readonly string[];
  readonly hidden: readonly string[];
  readonly showOutput: boolean;
  /** What limits every module of the run, as it stands now. */
  resources(): readonly (readonly ResourcePolicy[])[];
}

const PACKAGE = 'store:';

/** A publisher can give a workflow any name, but a package's name has one owner. */
export function nameOfPackage(packageName: string): string {
  return `${PACKAGE}${packageName.toLowerCase()}`;
}

export function packageOfName(name: string): string | undefined {
  return name.startsWith(PACKAGE) ? name.slice(PACKAGE.length) : undefined;
}

/** The module comes before the run, so that one pattern can name it in every run. */
export function instanceIdOf(run: Pick<RunContext, 'name' | 'id'>, module: string, process: number): string {
  return [run.name, module, process > 1 ? `${run.id}.${process}` : run.id].filter(Boolean).join('/');
}
