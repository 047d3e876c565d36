import { type Clock, formatTime, MINUTE } from '../encoding/time.js';
import { printable, quote, TrustError } from '../errors.js';
import type { Fault } from './fault.js';

/** Each includes those before it. */
export const LOG_LEVELS = ['error', 'warn', 'info', 'debug'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** Of each message, so that a flood neither fills the disk nor crowds out news of another kind. */
const MOST_A_MINUTE: Record<LogLevel, number> = { error: 60, warn: 60, info: 60, debug: 600 };

/** Where log lines go, one JSON object each. */
export interface LogStream {
  write(line: string): void;
}

/** Only plain values, so that no request or settings object is logged whole by accident. */
export type Fields = Readonly<Record<string, string | number | Fault | undefined>>;

/** The service's log. fastify's own stays off: it quotes addresses and errors, and costs each request a logger. */
export class Log {
  readonly #stream: LogStream | undefined;
  readonly #levels: readonly LogLevel[];
  readonly #clock: Clock;
  readonly #counts = new Map<string, { readonly level: LogLevel; lines: number }>();
  #countingSince: number;

  constructor(stream: LogStream | undefined, level: LogLevel = 'info', clock: Clock = Date.now) {
    if (!LOG_LEVELS.includes(level))
      throw new TrustError(
        'InvalidSetting',
        `the log level must be one of ${LOG_LEVELS.join(', ')}, not ${quote(String(level))}`,
      );
    this.#stream = stream;
    this.#levels = stream ? LOG_LEVELS.slice(0, LOG_LEVELS.indexOf(level) + 1) : [];
    this.#clock = clock;
    this.#countingSince = clock();
  }

  shows(level: LogLevel): boolean {
    return this.#levels.includes(level);
  }

  /** `msg` names the kind of event, and is never a caller's text. */
  write(level: LogLevel, msg: string, fields?: Fields): void {
    if (!this.shows(level)) return;
    this.keepUp();
    const count = this.#counts.get(msg) ?? { level, lines: 0 };
    this.#counts.set(msg, count);
    if (++count.lines <= MOST_A_MINUTE[level]) this.#print(level, msg, fields);
  }

  /** Call it now and then, so that the end of a flood is told of without waiting for the next line. */
  keepUp(): void {
    if (Math.abs(this.#clock() - this.#countingSince) >= MINUTE) this.flush();
  }

  /** Tells of the lines that were left out, and counts anew. */
  flush(): void {
    for (const [of, { level, lines }] of this.#counts) {
      const count = lines - MOST_A_MINUTE[level];
      if (count > 0) this.#print(level, 'lines were left out', { of, count });
    }
    this.#counts.clear();
    this.#countingSince = this.#clock();
  }

  #print(level: LogLevel, msg: string, fields?: Fields): void {
    const line = JSON.stringify({ time: formatTime(this.#clock()), level, msg, ...fields });
    // Escaping more characters inside its strings leaves JSON what it was.
    this.#stream?.write(`${printable(line)}\n`);
  }
}
