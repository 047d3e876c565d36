import type { Clock } from '../encoding/time.js';
import type { Names } from '../envelope/terms.js';
import type { FromModule } from '../generated/types.js';
import type { Changes } from '../waiting.js';
import type { Link } from './link.js';

/** What the ports of one party share. */
export interface Shared {
  readonly link: Link<FromModule>;
  readonly changes: Changes;
  readonly messageBytes: number;
  /** How Data Exchange Metadata may name this party. */
  readonly names: Names;
  /** The Controller's time. */
  readonly clock: Clock;
  paused: boolean;
}
