// What passes between the Controller and the adapter besides the process protocol: one line of JSON each way.
import type { Pin } from './pin.js';

/** The adapter's pipe to the server. */
export const SERVER_DESCRIPTOR = 7;
export const BRIEFING_DESCRIPTOR = 8;

/** The Controller sends it once the module is Running. */
export interface Briefing {
  readonly pin: Pin;
  readonly lineBytes: number;
}

/** Why the adapter gives up, in its own words. */
export interface LastWord {
  readonly reason: string;
  readonly message: string;
  readonly hasHungUp: boolean;
}
