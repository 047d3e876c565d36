import type { Readable } from 'node:stream';
import { printable } from '../errors.js';

/** Copies what a module prints to standard error, without anything that a terminal would take as an order. */
export async function show(output: Readable): Promise<void> {
  try {
    for await (const text of output.setEncoding('utf8')) {
      await new Promise((resolve) => process.stderr.write(text.replace(/[^\n\t]+/g, printable), resolve));
    }
  } catch {
    // A broken pipe only ends the output.
  }
}
