import type { Command } from 'commander';
import { addExamples } from './help.js';
import { readArgument } from './input.js';
import { addControllerLimits, addLimitOptions, type LimitFlags, limitsOf } from './limit-options.js';
import { addLinkOptions } from './link-options.js';
import { addSuiteOptions, jsonOption } from './options.js';
import { EXIT, exitWith, report, styled } from './output.js';
import type { RunFlags } from './run.js';
import { addSandboxOptions } from './sandbox-options.js';
import { filled, repeated } from './values.js';

export function addWorkflowCommands(program: Command): void {
  program
    .command('demo')
    .description('show the whole product in one run, leaving nothing behind')
    .action(async () => (await import('./demo.js')).demo());

  const run = program
    .command('run <workflow>')
    .description('run a workflow, given as its metadata file or folder, under a Secure Controller')
    .option('--input <port=file>', 'send a file to an input, as one message (repeatable)', repeated)
    .option('--output <port=file>', 'write an output to a file instead of printing it (repeatable)', repeated)
    .option('--place <module=url>', 'run a module under the --peer at this address (repeatable)', repeated)
    .option('--data <dir>', 'use this authority and its audit log, instead of one in memory', filled)
    .option('--database <url>', 'likewise, for an authority in PostgreSQL')
    .addOption(jsonOption())
    .action(async (workflow: string, flags: RunFlags) =>
      (await import('./run.js')).runWorkflow(workflow, flags),
    );
  addControllerLimits(addLinkOptions(addSandboxOptions(addSuiteOptions(run))));

  const check = program
    .command('aim')
    .description('work with AIM Metadata')
    .command('check <path...>')
    .description('check AIM Metadata, in files or folders, and resolve each Topology')
    .addOption(jsonOption())
    .action(checkAims);
  addLimitOptions(check, 'object-bytes');
  addExamples(program, [
    'ptf demo',
    'ptf run redact --input Text=letter.txt --output Redacted=clean.txt',
    'ptf aim check redact',
  ]);
}

async function checkAims(paths: string[], flags: LimitFlags & { json?: boolean }): Promise<void> {
  const { checkMetadata } = await import('../metadata/check.js');
  const limits = limitsOf(flags);
  const result = checkMetadata(paths, limits, (path) =>
    path === '-' ? readArgument(path, limits.objectBytes) : undefined,
  );
  const checked = [...result.workflows, ...result.aims];
  const lines = checked.flatMap((item) => [
    [
      `${item.name}: `,
      item.errors.length > 0 ? styled('bad', 'UNSOUND') : styled('good', 'sound'),
      'channels' in item && 'subAims' in item ? `, ${item.subAims} Sub-AIMs, ${item.channels} channels` : '',
    ],
    ...item.errors.map((message) => `  error: ${message}`),
    ...item.warnings.map((message) => `  warning: ${message}`),
  ]);
  const others = [
    ...result.unreadable.map(({ message }) => `unreadable: ${message}`),
    ...result.skipped.map(({ message }) => `skipped: ${message}`),
  ];
  report(flags.json, result, [...lines, ...others]);
  if (checked.some(({ errors }) => errors.length > 0)) exitWith(EXIT.refused);
  if (result.unreadable.length > 0) exitWith(EXIT.usage);
}
