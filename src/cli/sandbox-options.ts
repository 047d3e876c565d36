import type { Command, Option } from 'commander';
import type { ControllerOptions } from '../controller/controller.js';
import type { SandboxLevel } from '../sandbox/level.js';
import { SANDBOX_LEVELS } from '../sandbox/level-names.js';
import { settingOption } from './settings.js';
import { duration, oneOf, patienceOf, repeated, size } from './values.js';

export interface SandboxFlags {
  readonly sandbox?: SandboxLevel;
  readonly allowNetwork?: string[];
  readonly hangAfter?: string;
  readonly moduleMemory?: string;
  readonly moduleStorage?: string;
  readonly data?: string;
}

function moduleOption(...definition: Parameters<typeof settingOption>): Option {
  return settingOption(...definition).helpGroup('Sandbox:');
}

/** It stays text, as in a ResourcePolicy. */
function ceiling(text: string): string {
  size()(text);
  return text;
}

/** Those that apply to a bundle's server as well. */
export function addConfinementOptions(command: Command): Command {
  const levels = `${SANDBOX_LEVELS.join(', ')} (default: the best that works here)`;
  return command
    .addOption(moduleOption('--sandbox <level>', levels, oneOf(SANDBOX_LEVELS)))
    .addOption(
      moduleOption(
        '--module-memory <size>',
        'the most memory for one module (default for packages and bundles: 1GiB)',
        ceiling,
      ),
    )
    .addOption(
      moduleOption('--module-storage <size>', 'the largest /tmp for one (default for those: 64MiB)', ceiling),
    );
}

export function addSandboxOptions(command: Command): Command {
  return addConfinementOptions(command)
    .addOption(
      moduleOption(
        '--allow-network <pattern>',
        'let the modules that match <workflow>/<module> use the network (repeatable)',
        repeated,
      ),
    )
    .addOption(
      moduleOption(
        '--hang-after <duration>',
        'how long a module may go without a result (default: 10m)',
        duration,
      ),
    );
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
