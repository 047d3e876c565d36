/** How to start a module at one level of the sandbox. */
export interface Confinement {
  /** The program, then its arguments. */
  readonly command: readonly string[];
  /** Every path of this machine that the module can read. */
  readonly visible: readonly string[];
  /** What the command reads from `FILTER_DESCRIPTOR`. */
  readonly filter?: Uint8Array;
}

export const FILTER_DESCRIPTOR = 5;
