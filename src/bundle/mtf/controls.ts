import { type Check, gap } from './control.js';

export interface Control {
  readonly id: string;
  /** The lowest level that demands it. */
  readonly level: 1 | 2 | 3 | 4;
  readonly title: string;
  readonly check: Check;
  readonly isHeuristic?: true;
}

const notRun =
  (need: string): Check =>
  () => [gap(`not run: it needs ${need}`)];

/** The controls of MTF 0.1 that concern a bundle. The others are duties of a registry or an installer. */
export const CONTROLS: readonly Control[] = [
  { id: 'CQ-06', level: 1, title: 'Behaviour', check: notRun('the server to be run') },
];
