#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { TrustError } from '../errors.js';
import { VERSION } from '../version.js';
import { addAccessCommands } from './access-commands.js';
import { addAnchorCommands } from './anchor-commands.js';
import { addAuditCommands } from './audit-commands.js';
import { addBackupCommands } from './backup-commands.js';
import { addBundleCommands } from './bundle-commands.js';
import { addConsoleCommand } from './console-command.js';
import { addCredentialCommands } from './credential-commands.js';
import { addFileCommands } from './file-commands.js';
import { EXIT, exitStatusOf, warn } from './output.js';
import { addServeCommand } from './serve-command.js';
import { addStoreCommands } from './store-commands.js';
import { addWorkflowCommands } from './workflow-commands.js';

// Each command imports its machinery only when it runs, so that the small ones start fast.
const program = new Command('ptf')
  .description('A trust service and Secure Controller for AI modules')
  .version(VERSION)
  // Otherwise this --version would swallow that of `ptf pack`.
  .enablePositionalOptions()
  .exitOverride();
for (const add of [
  addServeCommand,
  addConsoleCommand,
  addWorkflowCommands,
  addStoreCommands,
  addBundleCommands,
  addFileCommands,
  addAnchorCommands,
  addCredentialCommands,
  addAccessCommands,
  addAuditCommands,
  addBackupCommands,
])
  add(program);

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') warn(`ptf: the output could not be written (${error.code})`);
  process.exit(EXIT.refused);
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  } else if (error instanceof TrustError) {
    warn(`ptf: ${error.code}: ${error.message}`);
    process.exitCode = exitStatusOf(error.code);
  } else throw error;
}
