#!/usr/bin/env node
import { CommanderError } from 'commander';
import { TrustError } from '../errors.js';
import { EXIT, exitStatusOf, warn } from './output.js';
import { runProgram } from './program.js';

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') warn(`ptf: the output could not be written (${error.code})`);
  process.exit(EXIT.refused);
});

try {
  await runProgram();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  } else if (error instanceof TrustError) {
    warn(`ptf: ${error.code}: ${error.message}`);
    process.exitCode = exitStatusOf(error.code);
  } else throw error;
}
