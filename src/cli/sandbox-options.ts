import type { Command } from 'commander';
import type { ControllerOptions } from '../controller/controller.js';
import type { SandboxLevel } from '../sandbox/level.js';
import { SANDBOX_LEVELS } from '../sandbox/level-names.js';
import { duration, oneOf, patienceOf, repeated } from './options.js';

export interface SandboxFlags {
  readonly sandbox?: SandboxLevel;
  readonly allowNetwork?: string[];
  readonly hangAfter?: string;
  readonly moduleMemory?: string;
  readonly moduleStorage?: string;
  readonly data?: string;
}

export function addSandboxOptions(command: Command): Command {
  return command
    .option(
      '--sandbox <level>',
      `${SANDBOX_LEVELS.join(', ')} (default: the best that works here)`,
      oneOf(SANDBOX_LEVELS),
    )
    .option(
      '--allow-network <pattern>',
      'let the modules that match <workflow>/<module> use the network (repeatable)',
      repeated,
    )
    .option('--module-memory <size>', 'the most memory for one module (default for packages: 1GB)')
    .option('--module-storage <size>', 'the largest /tmp for one module (default for packages: 64MB)')
    .option('--hang-after <duration>', 'how long a module may go without a result (default: 10m)', duration);
}

export function confinementOf({
  sandbox,
  allowNetwork,
  hangAfter,
  moduleMemory,
  moduleStorage,
  data,
}: SandboxFlags): Pick<ControllerOptions, 'sandbox' | 'network' | 'hangMs' | 'hidden' | 'ceilings'> {
  const hangMs = patienceOf(hangAfter);
  return {
    sandbox,
    network: allowNetwork,
    hangMs,
    ceilings: { Memory: moduleMemory, Storage: moduleStorage },
    hidden: data === undefined ? [] : [data],
  };
}
