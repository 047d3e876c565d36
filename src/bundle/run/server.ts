import type { Readable } from 'node:stream';
import { placed, printable, type TrustError } from '../../errors.js';
import type { Launched } from '../../sandbox/launch.js';
import type { SandboxLevel } from '../../sandbox/level.js';
import { launchProgram } from '../../sandbox/program.js';
import type { Allowance } from '../../sandbox/resources.js';
import type { Plan } from './offer.js';
import { readLines } from './rpc.js';

const DEFAULT_MEMORY_BYTES = 1024 ** 3;
const LONGEST_PRINTED_LINE = 1024 ** 2;

/** Where servers run. */
export interface Host {
  readonly level: SandboxLevel;
  /** Paths that no server may see, such as the data folder. */
  readonly hidden: readonly string[];
  readonly allowance?: Allowance;
  /** Whether what a server prints, which may be plaintext, goes to standard error. */
  readonly showOutput?: boolean;
}

/** The link is the server's standard input and output. */
export function startServer(plan: Plan, { hidden, allowance, showOutput }: Host): Launched {
  const limits = { ...(plan.reach && { memoryBytes: DEFAULT_MEMORY_BYTES }), ...allowance };
  const print = showOutput ? (output: Readable) => showWithout(plan.secrets, output) : undefined;
  return launchProgram(plan, { allowance: limits, hidden }, print);
}

/** Ends a server that is leaving, and tells how it ended. */
export async function endOf(server: Launched): Promise<TrustError> {
  return placed('its server', await server.kill(true));
}

/** This catches a careless log. A server that means to show a secret can spell it another way. */
async function showWithout(secrets: readonly string[], output: Readable): Promise<void> {
  const forms = secrets
    .flatMap((secret) => [...secret.split(/[\r\n]+/), JSON.stringify(secret).slice(1, -1)])
    .filter(Boolean)
    .sort((a, b) => b.length - a.length);
  try {
    for await (const line of readLines(output, LONGEST_PRINTED_LINE)) {
      const shown = forms.reduce((text, form) => text.replaceAll(form, '***'), line);
      await new Promise((resolve) => process.stderr.write(`${printable(shown)}\n`, resolve));
    }
  } catch {
    // Too long a line only ends the output.
  }
}
