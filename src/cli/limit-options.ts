import type { Command, Option } from 'commander';
import { type Limits, withDefaultLimits } from '../limits.js';
import { settingOption } from './settings.js';
import { integer, size } from './values.js';

export interface LimitFlags {
  readonly maxObjectBytes?: number;
  readonly maxListBytes?: number;
  readonly maxMessageBytes?: number;
  readonly maxQueueBytes?: number;
  readonly maxRunBytes?: number;
  readonly maxDepth?: number;
  readonly maxChainLinks?: number;
  readonly queueDepth?: number;
}

const LIMITS = {
  'object-bytes': ['--max-object-bytes <size>', 'of one object (default: 1MiB)', size(2 ** 31)],
  'list-bytes': ['--max-list-bytes <size>', 'of one revocation list (default: 64MiB)', size(2 ** 31)],
  'message-bytes': ['--max-message-bytes <size>', 'of one message (default: 64MiB)', size(2 ** 31)],
  'queue-bytes': ['--max-queue-bytes <size>', 'of the queue of one channel (default: 64MiB)', size(2 ** 31)],
  'run-bytes': ['--max-run-bytes <size>', 'of all the queues of one run (default: 1GiB)', size()],
  'queue-depth': [
    '--queue-depth <n>',
    'messages waiting at a port without a Depth (default: 16)',
    integer(1, 65_536),
  ],
  'chain-links': [
    '--max-chain-links <n>',
    'intermediates in a credential chain (default: 8)',
    integer(1, 64),
  ],
  depth: ['--max-depth <n>', 'nesting in JSON (default: 64)', integer(1, 1000)],
} as const;

export function limitOption(flags: string, description: string, parse: (text: string) => number): Option {
  return settingOption(flags, description, parse).helpGroup('Limits:');
}

/** The limit on nesting comes with any other. */
export function addLimitOptions(
  command: Command,
  ...names: Exclude<keyof typeof LIMITS, 'depth'>[]
): Command {
  for (const [flags, description, parse] of [...names.map((name) => LIMITS[name]), LIMITS.depth])
    command.addOption(limitOption(flags, description, parse));
  return command;
}

/** All the limits that bear on a Controller. */
export function addControllerLimits(command: Command): Command {
  return addLimitOptions(
    command,
    'object-bytes',
    'list-bytes',
    'message-bytes',
    'queue-bytes',
    'run-bytes',
    'queue-depth',
    'chain-links',
  );
}

export function limitsOf(flags: LimitFlags): Limits {
  return withDefaultLimits({
    objectBytes: flags.maxObjectBytes,
    listBytes: flags.maxListBytes,
    messageBytes: flags.maxMessageBytes,
    queueBytes: flags.maxQueueBytes,
    runBytes: flags.maxRunBytes,
    depth: flags.maxDepth,
    chainLinks: flags.maxChainLinks,
    queueDepth: flags.queueDepth,
  });
}
