/** How to start a module at one level of the sandbox. */
export interface Confinement {
  /** The program, then its arguments. */
  readonly command: readonly string[];
  /** Every path of this machine that the module can read. */
  readonly visible: readonly string[];
  /** What the command reads from `FILTER_DESCRIPTOR`. */
  readonly filter?: Uint8Array;
  /** The module has a network of its own, and the command names a process in it on `INFO_DESCRIPTOR`. */
  readonly ownNetwork?: boolean;
}

export const FILTER_DESCRIPTOR = 5;
export const INFO_DESCRIPTOR = 6;
